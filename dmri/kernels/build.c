/* What Python asks of a build before it trusts it. */
#include "vectors.h"

/* The checksum of the sources that this was compiled from. */
EXPORT double source_checksum(void) { return SOURCE_CHECKSUM; }

/* The floats in the widest vector that this processor and its operating system can use. */
EXPORT double processor_lanes(void) {
#ifdef __x86_64__
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 16 : 8;
#endif
    return 4;
}
