/*
 * efcodec: systematic MDS erasure codes with SIMD kernels chosen at run time.
 *
 * A stripe is k data pieces followed by m parity pieces, all of one size. Any k of them give back
 * the rest. Pieces may have any alignment (64 bytes is fastest) and must not overlap.
 *
 * Functions that return int give 0 or a negative errno. After -EINVAL or -ENODATA no piece has
 * been changed.
 *
 * Any number of threads may use one codec at once, each with its own `work`: scratch memory of
 * efc_work_bytes(), aligned to EFC_WORK_ALIGN, that needs no initial contents and keeps nothing
 * between calls. Only efc_create() allocates.
 */
#ifndef EFCODEC_H
#define EFCODEC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define EFC_API __attribute__((visibility("default")))
#define EFC_WORK_ALIGN 64

/* Every code needs k >= 1 and m >= 1. */
enum efc_code {
    /* k + m <= 256. Pieces of any size. */
    EFC_CAUCHY = 0,
    /* m = 2 and k <= 254. Pieces of any size. */
    EFC_RAID6 = 1,
    /* m <= k and k + M <= 65536, where M is m rounded up to a power of two. Pieces of a multiple
     * of 64 bytes. */
    EFC_FFT = 2,
};

enum efc_piece {
    EFC_PRESENT = 0, /* intact; may be read, is never written */
    EFC_ABSENT = 1,  /* lost and not needed; its pointer is ignored */
    EFC_WANTED = 2,  /* lost; its buffer receives the contents */
};

struct efc_codec;

/*
 * Makes a codec, to be released with efc_destroy(). A NULL kernel picks the best for this CPU;
 * every kernel gives the same bytes. Fails with -EINVAL for counts that the code does not allow,
 * -ENOTSUP for a kernel that efc_kernel_available() does not list, or -ENOMEM.
 */
EFC_API int efc_create(struct efc_codec **codec, enum efc_code code, unsigned k, unsigned m,
                       const char *kernel);

/* Accepts NULL. No other call on the codec may be running. */
EFC_API void efc_destroy(struct efc_codec *codec);

/* The name of the codec's kernel, in static storage. */
EFC_API const char *efc_kernel(const struct efc_codec *codec);

/* The index-th kernel that this CPU can run, best first; NULL past the last. */
EFC_API const char *efc_kernel_available(unsigned index);

/*
 * 8, or 16 for EFC_FFT with k + M > 256. With 8, each byte offset of a stripe is coded by itself;
 * with 16, each run of 64 bytes is. A stripe may be cut at such offsets and coded in parts.
 */
EFC_API unsigned efc_field_bits(const struct efc_codec *codec);

/* The size of `work`, whatever the piece size: a positive multiple of EFC_WORK_ALIGN. */
EFC_API size_t efc_work_bytes(const struct efc_codec *codec);

/*
 * The calls below fail with -EINVAL for a piece size that is 0 or that the code does not allow,
 * for NULL in place of a piece that they need, and for a NULL or misaligned `work`.
 */

/* Reads the k data pieces and writes the m parity pieces that follow them in `pieces`. */
EFC_API int efc_encode(struct efc_codec *codec, uint8_t *const *pieces, size_t piece_bytes,
                       void *work);

/*
 * Writes every wanted piece, data or parity. `states` holds an enum efc_piece for each of the
 * k + m pieces. Fails with -ENODATA if fewer than k are present. Present pieces are trusted: a
 * corrupt one gives wrong output, not an error.
 */
EFC_API int efc_reconstruct(struct efc_codec *codec, uint8_t *const *pieces, const uint8_t *states,
                            size_t piece_bytes, void *work);

/* Fails with -EBADMSG if the parity is not that of the data. Writes no piece. */
EFC_API int efc_verify(struct efc_codec *codec, uint8_t *const *pieces, size_t piece_bytes,
                       void *work);

/*
 * Brings the m pieces of `parity` up to date after data piece `index` (below k, or -EINVAL) has
 * changed from `before` to `after`. The other data pieces are not needed.
 */
EFC_API int efc_update(struct efc_codec *codec, unsigned index, const uint8_t *before,
                       const uint8_t *after, uint8_t *const *parity, size_t piece_bytes,
                       void *work);

#ifdef __cplusplus
}
#endif

#endif
