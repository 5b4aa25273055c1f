/*
 * A kernel is the set of inner loops that one instruction set supplies. The scalar kernel defines
 * what each loop does. x86/vector.inc mirrors the layout of the two job structures.
 */
#ifndef EFC_KERNEL_H
#define EFC_KERNEL_H

#include "factor.h"

#include <stdbool.h>

enum { EFC_DOT_MAX_ROWS = 8 };

enum efc_dot_mode {
    EFC_DOT_STORE,
    EFC_DOT_ADD,    /* xor into the outputs */
    EFC_DOT_STREAM, /* store, past the cache if the kernel can; outputs are 64-byte aligned */
};

/* outputs[r] = the sum over s of factors[s][r] * sources[s], for the bytes from begin to end. */
struct efc_dot {
    const uint8_t *factors;
    const uint8_t *const *sources;
    uint8_t *const *outputs;
    size_t source_count;
    size_t begin;
    size_t end;  /* past begin by a positive multiple of the kernel's vector_bytes */
    size_t mode; /* an enum efc_dot_mode */
};

/*
 * Zero, one or two layers of butterflies on 1, 2 or 4 rows. An output may be its own input.
 *
 * A forward butterfly with factor f is a += f * b, then b += a; the inverse undoes it. Two rows
 * use factors[0]. Four rows go forward through (0, 2) and (1, 3) with factors[0], then (0, 1) with
 * factors[1] and (2, 3) with factors[2].
 */
struct efc_rows {
    uint8_t *out[4];
    const uint8_t *in[4];
    const uint8_t *factors[3];
    size_t bytes;         /* a positive multiple of 64 */
    const uint8_t *ahead; /* `bytes` bytes that will be needed soon, for the kernel to prefetch */
};

typedef void efc_dot_fn(const struct efc_dot *job);
typedef void efc_rows_fn(const struct efc_rows *job);

/* The loops of the FFT in one field. The arrays are indexed by the number of layers. */
struct efc_fft_loops {
    efc_rows_fn *forward[3];
    efc_rows_fn *inverse[3];
    efc_rows_fn *inverse_add[3]; /* xors into the outputs */
    efc_rows_fn *scale;          /* out[0] = factors[0] * (in[0] + in[1]) */
    efc_rows_fn *scale_add;      /* the same, xored into out[0] */
};

struct efc_kernel {
    const char *name;
    bool (*usable)(void); /* NULL if every CPU of the architecture can run it */
    enum efc_map_form form;
    unsigned vector_bytes;
    unsigned dot_rows;                 /* the most outputs of one pass */
    efc_dot_fn *dot[EFC_DOT_MAX_ROWS]; /* dot[r] has r + 1 outputs */
    const struct efc_fft_loops *fft_8;
    const struct efc_fft_loops *fft_16;
};

extern const struct efc_kernel efc_kernel_scalar;

/* The SIMD kernels of the architecture, best first, and then NULL. */
extern const struct efc_kernel *const efc_simd_kernels[];

/* The named kernel, or the best for NULL. Returns NULL if this CPU has no such kernel. */
const struct efc_kernel *efc_kernel_find(const char *name);

#endif
