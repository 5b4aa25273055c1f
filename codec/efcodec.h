/* efcodec: systematic MDS erasure codes with SIMD kernels chosen at run time. */
#ifndef EFCODEC_H
#define EFCODEC_H

#include <stddef.h>
#include <stdint.h>

enum efc_code { EFC_CAUCHY = 0, EFC_RAID6 = 1, EFC_FFT = 2 };
enum efc_piece { EFC_PRESENT = 0, EFC_ABSENT = 1, EFC_WANTED = 2 };

struct efc_codec;

/* Functions return 0 or a negative errno. A NULL kernel picks the best. */
int efc_create(struct efc_codec **codec, enum efc_code code, unsigned k, unsigned m,
               const char *kernel);
void efc_destroy(struct efc_codec *codec);
const char *efc_kernel(const struct efc_codec *codec);
/* The index-th kernel that this CPU can run, best first; NULL past the last. */
const char *efc_kernel_available(unsigned index);
/* Size of the scratch memory `work`, whatever the piece size. May be 0. */
size_t efc_work_bytes(const struct efc_codec *codec);
/* `pieces` holds the k data pieces, then the m parity pieces. */
int efc_encode(struct efc_codec *codec, uint8_t *const *pieces, size_t piece_bytes, void *work);
/* `states` holds an enum efc_piece for each piece. Absent pieces may be NULL. */
int efc_reconstruct(struct efc_codec *codec, uint8_t *const *pieces, const uint8_t *states,
                    size_t piece_bytes, void *work);

#endif
