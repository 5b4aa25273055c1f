/* Every kernel gives the parity that ISA-L 2.32.1 and Leopard-RS computed for the same data. */
#include "stripe.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

static const struct vector {
    struct shape shape;
    uint64_t parity_xxh64;
} vectors[] = {
    {{EFC_FFT, 2, 2, 64, false}, 0xb1615434a043b181},
    {{EFC_FFT, 4, 2, 64, false}, 0x5e462e3195186353},
    {{EFC_FFT, 8, 1, 64, false}, 0xbaf8bc7b0880cd61},
    {{EFC_FFT, 8, 4, 4096, false}, 0x3273b31a91b707cc},
    {{EFC_FFT, 10, 3, 128, false}, 0xb16dec68035214e9},
    {{EFC_FFT, 100, 30, 192, false}, 0xd1b923e777a10da7},
    {{EFC_FFT, 128, 128, 64, false}, 0xdae11f73d6cc29df},
    {{EFC_FFT, 200, 20, 64, false}, 0x07a2c2de1431a5f1},
    {{EFC_FFT, 200, 50, 64, false}, 0xabc6ec4c41055112},
    {{EFC_FFT, 1000, 200, 128, false}, 0x5404b8200f422723},
    {{EFC_FFT, 32768, 32768, 64, false}, 0x43d245026aa06ff8},
    {{EFC_CAUCHY, 4, 2, 64, false}, 0xfc9edf9689baaf97},
    {{EFC_CAUCHY, 8, 4, 131072, false}, 0xa9b55b2135067bb7},
    {{EFC_CAUCHY, 22, 2, 4096, false}, 0x656a6dc09f3248f7},
    {{EFC_CAUCHY, 200, 55, 128, false}, 0x2b3bd6e790de0ba9},
    {{EFC_RAID6, 4, 2, 4096, false}, 0xc61d9394b0e44069},
    {{EFC_RAID6, 22, 2, 4096, false}, 0x18ecdc05edee065a},
};

static void fill_data(struct stripe *stripe)
{
    uint32_t x = 1;
    for (unsigned piece = 0; piece < stripe->shape.k; piece++) {
        for (size_t i = 0; i < stripe->shape.piece_bytes; i++) {
            x = x * 1664525 + 1013904223;
            stripe->pieces[piece][i] = x >> 24;
        }
    }
}

static uint64_t hash_parity(const struct stripe *stripe)
{
    XXH64_state_t hash;
    XXH64_reset(&hash, 0);
    for (unsigned piece = stripe->shape.k; piece < stripe->count; piece++)
        XXH64_update(&hash, stripe->pieces[piece], stripe->shape.piece_bytes);
    return XXH64_digest(&hash);
}

static void parity_matches_the_vectors(void **state)
{
    (void)state;
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        print_message("kernel %s\n", kernel);
        for (const struct vector *vector = vectors; vector < vectors + COUNT(vectors); vector++) {
            struct stripe stripe;
            stripe_open(&stripe, vector->shape, kernel, 1);
            fill_data(&stripe);
            stripe_encode(&stripe);
            stripe_require(&stripe, hash_parity(&stripe) == vector->parity_xxh64, "wrong parity");
            stripe_close(&stripe);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(parity_matches_the_vectors)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
