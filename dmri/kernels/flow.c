/* The local means that optical flow is fitted to. The NumPy form is `_moments` of penalties/motion.py. */
#include "vectors.h"

#define MOMENTS 10
#define TAPS 20 /* of the window, which starts BEFORE pixels ahead of a cell of two */
#define BEFORE 9
#define EVEN_LANE(lane) (2 * (lane) % LANES)

/* The sum of each pair of lanes. A whole vector is stored, and the next store covers its second half. */
INLINE void store_sums(float *to, vector parts) {
    parts += SHUFFLE(parts, OTHER_LANE);
    AT(to) = SHUFFLE(parts, EVEN_LANE);
}

/* Row y of each product, `pitch` apart. `rows` has room for four padded rows of complex numbers. */
static void multiply_row(const complex64 *earlier, const complex64 *later, integer y, integer ny, integer nx,
                         integer pitch, complex64 *rows, float *products) {
    const integer above = (y > 0 ? y - 1 : y) * nx, below = least(y + 1, ny - 1) * nx, own = y * nx;
    const float per_row = 0.5f * nx / (below - above);
    complex64 *means = rows + LINE, *changes = means + pitch, *slopes = changes + pitch, *steps = slopes + pitch;
    for (integer start = 0; start < nx; start += PAIRS) {
        const integer x = least(start, nx - PAIRS); /* nx is at least LINE */
        const vector earlier_above = AT(earlier + above + x), later_above = AT(later + above + x);
        AT(means + x) = (AT(earlier + own + x) + AT(later + own + x)) / 2;
        AT(changes + x) = AT(later + own + x) - AT(earlier + own + x);
        AT(slopes + x) = per_row * (AT(earlier + below + x) + AT(later + below + x) - earlier_above - later_above);
        AT(steps + x) = AT(changes + x) - (later_above - earlier_above);
    }
    /* Continued in a straight line, the mean has one-sided differences at the ends. */
    means[-1] = (complex64){2 * means[0].real - means[1].real, 2 * means[0].imag - means[1].imag};
    means[nx] = (complex64){2 * means[nx - 1].real - means[nx - 2].real, 2 * means[nx - 1].imag - means[nx - 2].imag};
    changes[-1] = changes[0];
    for (integer x = 0; x < nx; x += PAIRS) {
        const vector mean = AT(means + x), change = AT(changes + x);
        const vector slope_y = AT(slopes + x), slope_x = (AT(means + x + 1) - AT(means + x - 1)) / 2;
        const vector step_y = AT(steps + x), step_x = change - AT(changes + x - 1);
        const vector parts[MOMENTS] = {
            slope_y * mean,    slope_x * mean,    change * mean,    mean * mean,      slope_y * slope_y,
            slope_x * slope_x, slope_y * slope_x, slope_y * change, slope_x * change, step_y * step_y + step_x * step_x,
        };
        for (int moment = 0; moment < MOMENTS; moment++) store_sums(products + moment * pitch + x, parts[moment]);
    }
}

/* Weighted sums of the products around each cell of one image, as (moment, cell y, cell x) with `moment_pitch` between
 * moments. `pitch` is a multiple of 16 that exceeds nx by 16 or more, and `memory` is 128 such rows of zeros. */
EXPORT void flow_moments(const complex64 *earlier, const complex64 *later, integer ny, integer nx, const float *taps,
                         float *moments, integer moment_pitch, integer pitch, complex64 *memory) {
    const integer cells_x = (nx + 1) / 2, size = MOMENTS * pitch;
    float *ring = (float *)(memory + 5 * pitch), *pooled = ring + TAPS * size + pitch;
    for (integer cell = 0, done = 0; 2 * cell < ny; cell++) {
        const integer top = 2 * cell - BEFORE, first = top > 0 ? top : 0, end = least(top + TAPS, ny);
        for (; done < end; done++) multiply_row(earlier, later, done, ny, nx, pitch, memory, ring + done % TAPS * size);
        for (integer x = 0; x < nx; x += LANES) {
            vector sums[MOMENTS] = {0};
            for (integer y = first; y < end; y++)
                for (int moment = 0; moment < MOMENTS; moment++)
                    sums[moment] += taps[y - top] * AT(ring + y % TAPS * size + moment * pitch + x);
            for (int moment = 0; moment < MOMENTS; moment++) AT(pooled + moment * pitch + x) = sums[moment];
        }
        for (int moment = 0; moment < MOMENTS; moment++)
            memset(pooled + moment * pitch + nx, 0, LANES * sizeof *pooled);
        for (integer x = 0; x < nx; x += LANES) {
            vector sums[MOMENTS] = {0};
            for (int tap = 0; tap < TAPS; tap++)
                for (int moment = 0; moment < MOMENTS; moment++)
                    sums[moment] += taps[tap] * AT(pooled + moment * pitch + x + tap - BEFORE);
            for (int moment = 0; moment < MOMENTS; moment++) {
                const vector at_cells = SHUFFLE(sums[moment], EVEN_LANE);
                float *to = moments + moment * moment_pitch + cell * cells_x + x / 2;
                if (x + LANES <= nx) memcpy(to, &at_cells, PAIRS * sizeof *to);
                else memcpy(to, &at_cells, (cells_x - x / 2) * sizeof *to);
            }
        }
    }
}
