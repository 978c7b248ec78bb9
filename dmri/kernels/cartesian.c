/* Cartesian encoding. The NumPy forms are in operators/columns.py and operators/cartesian_step.py.
 *
 * The work goes a strip of LINE columns at a time, stored as (y, LINE). A strip stays in the cache from the maps
 * through the FFT and back, and every step works on whole rows of it, so nothing is transposed.
 *
 * Only the sampled lines are wanted of the FFT along y, so its last stage is left out. With y = n combs + comb, FFTW
 * transforms each comb along n, and a line is then a sum over the combs, each times a twiddle factor.
 */
#include "vectors.h"

typedef struct {
    integer ny, nx, sets, coils, combs;
    const int32_t *used;       /* (strip) how many coils are not zero there */
    const complex64 *maps;     /* (strip, coil, set, y, LINE) */
    const complex64 *twiddles; /* (y, comb), by line */
    const int32_t *rows;       /* (y) by line, the row of a strip at which its combs' transforms start */
    const Transform *along_y;  /* in place, on a strip */
} Encoding;

/* One frame's lines. Its hybrid data are (coil, line, x), with these distances between coils and between lines. */
typedef struct {
    const int32_t *index;
    integer count, coil_pitch, line_pitch;
} Lines;

typedef struct {
    const Encoding *encoding;
    integer strip, width;      /* the strip in hand, and how many of its columns are in the image */
    complex64 *buffer, *lines; /* (y, LINE) and (line, LINE) */
    complex64 *point, *sum;    /* (set, y, LINE): what is encoded, and what was decoded */
} Work;

static Work begin(const Encoding *e, complex64 *memory) {
    const integer size = e->ny * LINE;
    return (Work){e, -1, 0, memory, memory + size, memory + 2 * size, memory + (2 + e->sets) * size};
}

/* Move on to the next strip, or after the last return 0 and start again. */
INLINE int next_strip(Work *w) {
    w->width = least(LINE, w->encoding->nx - ++w->strip * LINE);
    if (w->width <= 0) w->strip = -1;
    return w->width > 0;
}

/* The strip in hand of `count` rows, `pitch` apart, to (row, LINE). Processors do not foresee such a walk. */
INLINE void read_strip(const Work *w, const complex64 *rows, integer pitch, integer count, complex64 *strip) {
    rows += w->strip * LINE;
    if (w->width < LINE) memset(strip, 0, count * LINE * sizeof *strip);
    for (integer row = 0; row < count; row++) {
        if (w->width < LINE) memcpy(strip + row * LINE, rows + row * pitch, w->width * sizeof *strip);
        else EACH_IN_LINE(x) AT(strip + row * LINE + x) = AT(rows + row * pitch + x);
        foresee(rows, row * pitch + 2 * LINE - 1, 1);
    }
}

INLINE void write_strip(const Work *w, const complex64 *strip, complex64 *rows, integer pitch, integer count) {
    rows += w->strip * LINE;
    for (integer row = 0; row < count; row++) {
        if (w->width < LINE) memcpy(rows + row * pitch, strip + row * LINE, w->width * sizeof *strip);
        else EACH_IN_LINE(x) AT(rows + row * pitch + x) = AT(strip + row * LINE + x);
        foresee(rows, row * pitch + 2 * LINE - 1, 1);
    }
}

INLINE const complex64 *maps_of(const Work *w, integer coil) {
    const Encoding *e = w->encoding;
    return e->maps + (w->strip * e->coils + coil) * e->sets * e->ny * LINE;
}

/* From `point` to one coil's `lines`. */
static void encode_coil(const Work *w, const Lines *lines, integer coil) {
    const Encoding e = *w->encoding;
    const integer size = e.ny * LINE, count = lines->count;
    const complex64 *maps = maps_of(w, coil), *point = w->point;
    complex64 *buffer = w->buffer, *samples = w->lines;
    for (integer at = 0; at < size; at += PAIRS) AT(buffer + at) = times(AT(maps + at), AT(point + at));
    for (integer set = size; set < e.sets * size; set += size)
        for (integer at = 0; at < size; at += PAIRS)
            AT(buffer + at) += times(AT(maps + set + at), AT(point + set + at));
    e.along_y->execute(e.along_y->forward, buffer, buffer);
    for (integer line = 0; line < count; line++) {
        const integer y = lines->index[line];
        const complex64 *twiddles = e.twiddles + y * e.combs, *rows = buffer + e.rows[y] * LINE;
        EACH_IN_LINE(x) {
            vector by_real = {0}, by_imag = {0};
            for (integer comb = 0; comb < e.combs; comb++) {
                const vector row = AT(rows + comb * LINE + x);
                by_real += twiddles[comb].real * row, by_imag += twiddles[comb].imag * row;
            }
            AT(samples + line * LINE + x) = by_real + turned(by_imag);
        }
    }
}

/* The adjoint of `encode_coil`, added to `sum`. */
static void decode_coil(const Work *w, const Lines *lines, integer coil) {
    const Encoding e = *w->encoding;
    const integer size = e.ny * LINE, count = lines->count;
    const complex64 *maps = maps_of(w, coil), *samples = w->lines;
    complex64 *buffer = w->buffer, *sum = w->sum;
    memset(buffer, 0, size * sizeof *buffer);
    for (integer line = 0; line < count; line++) {
        const integer y = lines->index[line];
        const complex64 *twiddles = e.twiddles + y * e.combs;
        complex64 *rows = buffer + e.rows[y] * LINE;
        EACH_IN_LINE(x) {
            const vector sample = AT(samples + line * LINE + x), across = turned(sample);
            for (integer comb = 0; comb < e.combs; comb++)
                AT(rows + comb * LINE + x) += twiddles[comb].real * sample - twiddles[comb].imag * across;
        }
    }
    e.along_y->execute(e.along_y->backward, buffer, buffer);
    for (integer set = 0; set < e.sets * size; set += size)
        for (integer at = 0; at < size; at += PAIRS)
            AT(sum + set + at) += conjugate_times(AT(maps + set + at), AT(buffer + at));
}

INLINE void clear_sum(const Work *w) { memset(w->sum, 0, w->encoding->sets * w->encoding->ny * LINE * sizeof *w->sum); }

/* From `point` to the strip of the hybrid data. */
static void encode_strip(const Work *w, const Lines *lines, complex64 *hybrid) {
    for (integer coil = 0; coil < w->encoding->coils; coil++) {
        if (coil < w->encoding->used[w->strip]) encode_coil(w, lines, coil);
        else memset(w->lines, 0, lines->count * LINE * sizeof *w->lines);
        write_strip(w, w->lines, hybrid + coil * lines->coil_pitch, lines->line_pitch, lines->count);
    }
}

/* From the strip of the hybrid data to `sum`. */
static void decode_strip(const Work *w, const Lines *lines, const complex64 *hybrid) {
    clear_sum(w);
    for (integer coil = 0; coil < w->encoding->used[w->strip]; coil++) {
        read_strip(w, hybrid + coil * lines->coil_pitch, lines->line_pitch, lines->count, w->lines);
        decode_coil(w, lines, coil);
    }
}

EXPORT void encode_frame(const Encoding *e, const int32_t *index, integer count, const complex64 *image,
                         complex64 *hybrid, complex64 *memory) {
    const Lines lines = {index, count, count * e->nx, e->nx};
    for (Work w = begin(e, memory); next_strip(&w);) {
        read_strip(&w, image, e->nx, e->sets * e->ny, w.point);
        encode_strip(&w, &lines, hybrid);
    }
}

EXPORT void decode_frame(const Encoding *e, const int32_t *index, integer count, const complex64 *hybrid,
                         complex64 *image, complex64 *memory) {
    const Lines lines = {index, count, count * e->nx, e->nx};
    for (Work w = begin(e, memory); next_strip(&w);) {
        decode_strip(&w, &lines, hybrid);
        write_strip(&w, w.sum, image, e->nx, e->sets * e->ny);
    }
}

/* (new coil, line, x) = the sum over the coils of (new coil, coil, x) mixes times (coil, line, x) hybrid data. */
EXPORT void mix_by_column(const complex64 *mixes, integer new_coils, integer coils, integer lines, integer nx,
                          const complex64 *hybrid, complex64 *mixed) {
    for (integer line = 0; line < lines; line++)
        for (integer row = 0; row < new_coils; row++)
            for (integer start = 0; start < nx; start += PAIRS) {
                const integer x = least(start, nx - PAIRS); /* nx is at least LINE */
                vector sum = {0};
                for (integer coil = 0; coil < coils; coil++)
                    sum += times(AT(mixes + (row * coils + coil) * nx + x),
                                 AT(hybrid + (coil * lines + line) * nx + x));
                AT(mixed + (row * lines + line) * nx + x) = sum;
            }
}

/* The data step of a series. */
typedef struct {
    const int32_t *index, *starts; /* the lines of all frames, and (frame + 1) where each frame's begin */
    const complex64 *measured;     /* for each frame in turn, (coil, line, x) */
    const complex64 *target;       /* (frame, set, y, x), as is `out` */
    complex64 *out, *pull;         /* the pull is (frame, strip, set, y, LINE) */
    double decay, rate, *misfits;  /* squared, by frame */
} Step;

/* What a mask of points needs beside that. */
typedef struct {
    integer coils;          /* of the measurements */
    const complex64 *mixes; /* (coil, virtual coil, padded x), or null if the two kinds are the same */
    const uint8_t *sampled; /* (line of all frames, x), in the FFT's order */
    const Transform *along_x;
} Readout;

INLINE complex64 *pull_of(const Work *w, const Step *s, integer frame) {
    return s->pull + (frame * padded(w->encoding->nx) + w->strip * LINE) * w->encoding->sets * w->encoding->ny;
}

/* point = target - pull */
static void find_point(const Work *w, const Step *s, integer frame) {
    const integer rows = w->encoding->sets * w->encoding->ny, nx = w->encoding->nx;
    const complex64 *pull = pull_of(w, s, frame);
    complex64 *point = w->point;
    read_strip(w, s->target + frame * rows * nx, nx, rows, point);
    for (integer at = 0; at < rows * LINE; at += PAIRS) AT(point + at) -= AT(pull + at);
}

/* pull = decay pull + rate sum, and out = target - pull */
static void correct(const Work *w, const Step *s, integer frame) {
    const integer rows = w->encoding->sets * w->encoding->ny, nx = w->encoding->nx;
    const float loss = 1 - s->decay, rate = s->rate;
    complex64 *pull = pull_of(w, s, frame), *point = w->point, *sum = w->sum;
    for (integer at = 0; at < rows * LINE; at += PAIRS) {
        const vector change = rate * AT(sum + at) - loss * AT(pull + at);
        AT(pull + at) += change, AT(point + at) -= change;
    }
    write_strip(w, point, s->out + frame * rows * nx, nx, rows);
}

/* values -= measured, for whole vectors. Returns the squares of what is left. */
INLINE vector subtract(complex64 *values, const complex64 *measured, integer count) {
    vector squares = {0};
    for (integer at = 0; at < count; at += PAIRS) {
        const vector left = AT(values + at) -= AT(measured + at);
        squares += left * left;
    }
    return squares;
}

/* For a mask of whole lines, in which the columns share nothing. */
EXPORT void fit_lines(Queue *frames, const Encoding *e, const Step *s, complex64 *memory) {
    for (integer frame; take(frames, &frame);) {
        const integer first = s->starts[frame], count = s->starts[frame + 1] - first;
        const Lines lines = {s->index + first, count, count * e->nx, e->nx};
        const complex64 *measured = s->measured + first * e->coils * e->nx;
        double misfit = 0;
        for (Work w = begin(e, memory); next_strip(&w);) {
            vector squares = {0};
            find_point(&w, s, frame);
            clear_sum(&w);
            for (integer coil = 0; coil < e->used[w.strip]; coil++) {
                encode_coil(&w, &lines, coil);
                read_strip(&w, measured + coil * lines.coil_pitch, e->nx, count, w.buffer);
                squares += subtract(w.lines, w.buffer, count * LINE);
                decode_coil(&w, &lines, coil);
            }
            correct(&w, s, frame);
            misfit += sum_of(squares);
        }
        s->misfits[frame] = misfit;
    }
}

/* Turn one line of the virtual coils, (coil, padded x), into its residual. Returns the squared misfit. */
static double compare_line(const Encoding *e, const Readout *r, complex64 *line, const uint8_t *sampled,
                           const complex64 *measured, integer coil_pitch, complex64 *memory) {
    const integer nx = e->nx, pitch = padded(nx), size = e->coils * pitch;
    complex64 *kept = memory, *row = kept + pitch, *spectrum = row + pitch, *residual = spectrum + pitch;
    vector squares = {0};
    memset(memory, 0, (3 * pitch + size) * sizeof *memory);
    const float scale = 1.0f / nx;
    for (integer x = 0; x < nx; x++) kept[x].real = kept[x].imag = scale * sampled[x];
    for (integer coil = 0; coil < r->coils; coil++) {
        const complex64 *mix = r->mixes ? r->mixes + coil * size : NULL;
        complex64 *own = mix ? row : line + coil * pitch;
        for (integer x = 0; mix && x < pitch; x += PAIRS) {
            vector sum = {0};
            for (integer at = x; at < size; at += pitch) sum += conjugate_times(AT(mix + at), AT(line + at));
            AT(own + x) = sum;
        }
        r->along_x->execute(r->along_x->forward, own, spectrum);
        for (integer x = 0; x < pitch; x += PAIRS) AT(spectrum + x) *= AT(kept + x);
        r->along_x->execute(r->along_x->backward, spectrum, own);
        memcpy(spectrum, measured + coil * coil_pitch, nx * sizeof *spectrum);
        squares += subtract(own, spectrum, pitch);
        for (integer x = 0; mix && x < pitch; x += PAIRS)
            for (integer at = x; at < size; at += pitch) AT(residual + at) += times(AT(mix + at), AT(own + x));
    }
    if (r->mixes) memcpy(line, residual, size * sizeof *line);
    return sum_of(squares);
}

/* For a mask of points. `hybrid` has room for any frame's (line, virtual coil, padded x). */
EXPORT void fit_points(Queue *frames, const Encoding *e, const Step *s, const Readout *r, complex64 *memory,
                       complex64 *hybrid, complex64 *line_memory) {
    const integer nx = e->nx, pitch = padded(nx);
    for (integer frame; take(frames, &frame);) {
        const integer first = s->starts[frame], count = s->starts[frame + 1] - first;
        const Lines lines = {s->index + first, count, pitch, e->coils * pitch};
        const complex64 *measured = s->measured + first * r->coils * nx;
        for (integer row = 1; row <= count * e->coils; row++)
            memset(hybrid + row * pitch - LINE, 0, LINE * sizeof *hybrid);
        Work w = begin(e, memory);
        while (next_strip(&w)) {
            find_point(&w, s, frame);
            encode_strip(&w, &lines, hybrid);
        }
        s->misfits[frame] = 0;
        for (integer line = 0; line < count; line++)
            s->misfits[frame] += compare_line(e, r, hybrid + line * lines.line_pitch, r->sampled + (first + line) * nx,
                                              measured + line * nx, count * nx, line_memory);
        while (next_strip(&w)) {
            find_point(&w, s, frame);
            decode_strip(&w, &lines, hybrid);
            correct(&w, s, frame);
        }
    }
}
