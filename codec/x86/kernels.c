/* The x86-64 kernels: which CPUs can run them, and where their assembly loops are. */
#include "kernel.h"

#include <assert.h>

static_assert(sizeof(struct efc_dot) == 7 * 8 && sizeof(struct efc_rows) == 13 * 8,
              "vector.inc mirrors these structures");

#define DOT_1_TO_4(isa) efc_dot_1_##isa, efc_dot_2_##isa, efc_dot_3_##isa, efc_dot_4_##isa
#define DOT_5_TO_8(isa) efc_dot_5_##isa, efc_dot_6_##isa, efc_dot_7_##isa, efc_dot_8_##isa
#define LAYERS(loop, suffix)                                                                       \
    efc_##loop##_0_##suffix, efc_##loop##_1_##suffix, efc_##loop##_2_##suffix

/* The suffix is the field's bits and the instruction set. */
#define FFT_LOOPS(suffix)                                                                          \
    efc_rows_fn LAYERS(forward, suffix), LAYERS(inverse, suffix), LAYERS(inverse_add, suffix),     \
        efc_scale_##suffix, efc_scale_add_##suffix;                                                \
    static const struct efc_fft_loops fft_##suffix = {                                             \
        .forward = {LAYERS(forward, suffix)},                                                      \
        .inverse = {LAYERS(inverse, suffix)},                                                      \
        .inverse_add = {LAYERS(inverse_add, suffix)},                                              \
        .scale = efc_scale_##suffix,                                                               \
        .scale_add = efc_scale_add_##suffix,                                                       \
    }

efc_dot_fn DOT_1_TO_4(ssse3), DOT_1_TO_4(avx2), DOT_1_TO_4(gfni_avx2);
efc_dot_fn DOT_1_TO_4(avx512), DOT_5_TO_8(avx512);
efc_dot_fn DOT_1_TO_4(gfni_avx512), DOT_5_TO_8(gfni_avx512);

FFT_LOOPS(8_ssse3);
FFT_LOOPS(16_ssse3);
FFT_LOOPS(8_avx2);
FFT_LOOPS(16_avx2);
FFT_LOOPS(8_avx512);
FFT_LOOPS(8_gfni_avx2);
FFT_LOOPS(16_gfni_avx2);
FFT_LOOPS(8_gfni_avx512);
FFT_LOOPS(16_gfni_avx512);

/* The compiler's checks include whether the operating system saves the wide registers. */
static bool has_ssse3(void)
{
    __builtin_cpu_init();
    return __builtin_cpu_supports("ssse3");
}

static bool has_avx2(void)
{
    return has_ssse3() && __builtin_cpu_supports("avx2");
}

static bool has_avx512(void)
{
    return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw");
}

static bool has_gfni_avx2(void)
{
    return has_avx2() && __builtin_cpu_supports("gfni");
}

static bool has_gfni_avx512(void)
{
    return has_avx512() && has_gfni_avx2();
}

static const struct efc_kernel gfni_avx512 = {
    .name = "gfni-avx512",
    .usable = has_gfni_avx512,
    .form = EFC_MAP_BITS,
    .vector_bytes = 64,
    .dot_rows = 8,
    .dot = {DOT_1_TO_4(gfni_avx512), DOT_5_TO_8(gfni_avx512)},
    .fft_8 = &fft_8_gfni_avx512,
    .fft_16 = &fft_16_gfni_avx512,
};

static const struct efc_kernel gfni_avx2 = {
    .name = "gfni-avx2",
    .usable = has_gfni_avx2,
    .form = EFC_MAP_BITS,
    .vector_bytes = 32,
    .dot_rows = 4,
    .dot = {DOT_1_TO_4(gfni_avx2)},
    .fft_8 = &fft_8_gfni_avx2,
    .fft_16 = &fft_16_gfni_avx2,
};

static const struct efc_kernel avx512 = {
    .name = "avx512",
    .usable = has_avx512,
    .form = EFC_MAP_NIBBLES,
    .vector_bytes = 64,
    .dot_rows = 8,
    .dot = {DOT_1_TO_4(avx512), DOT_5_TO_8(avx512)},
    .fft_8 = &fft_8_avx512,
    .fft_16 = &fft_16_avx2,
};

static const struct efc_kernel avx2 = {
    .name = "avx2",
    .usable = has_avx2,
    .form = EFC_MAP_NIBBLES,
    .vector_bytes = 32,
    .dot_rows = 4,
    .dot = {DOT_1_TO_4(avx2)},
    .fft_8 = &fft_8_avx2,
    .fft_16 = &fft_16_avx2,
};

static const struct efc_kernel ssse3 = {
    .name = "ssse3",
    .usable = has_ssse3,
    .form = EFC_MAP_NIBBLES,
    .vector_bytes = 16,
    .dot_rows = 4,
    .dot = {DOT_1_TO_4(ssse3)},
    .fft_8 = &fft_8_ssse3,
    .fft_16 = &fft_16_ssse3,
};

const struct efc_kernel *const efc_simd_kernels[] = {&gfni_avx512, &gfni_avx2, &avx512,
                                                     &avx2,        &ssse3,     NULL};
