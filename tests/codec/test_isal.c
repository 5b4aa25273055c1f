/* Every kernel gives the parity of the installed ISA-L, at random shapes, lengths and alignments.
 */
#include "stripe.h"

#include <isa-l/erasure_code.h>
#include <isa-l/raid.h>

static void stripe_erase_parity(struct stripe *stripe)
{
    for (unsigned i = stripe->shape.k; i < stripe->count; i++)
        memset(stripe->pieces[i], 0, stripe->shape.piece_bytes);
}

static void cauchy_matches(void **state)
{
    (void)state;
    static uint8_t matrix[256 * 256], tables[128 * 128 * 32];
    uint64_t seed = test_seed();
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        for (unsigned round = 0; round < 60; round++) {
            unsigned count = round == 0 ? 256 : 2 + random_below(&seed, 40);
            unsigned k = 1 + random_below(&seed, count - 1), m = count - k;
            size_t bytes = 1 + 2 * random_below(&seed, 1500);
            struct stripe stripe;
            stripe_open(&stripe, (struct shape){EFC_CAUCHY, k, m, bytes, true}, kernel, seed);
            stripe_erase_parity(&stripe);
            gf_gen_cauchy1_matrix(matrix, count, k);
            ec_init_tables(k, m, matrix + k * k, tables);
            ec_encode_data(bytes, k, m, tables, stripe.pieces, stripe.pieces + k);
            stripe_check(&stripe, "parity differs from ISA-L's");
            stripe_close(&stripe);
        }
    }
}

/* pq_gen takes only aligned pieces of a multiple of 32 bytes, and two data pieces or more. */
static void raid6_matches(void **state)
{
    (void)state;
    uint64_t seed = test_seed();
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        for (unsigned k = 2; k <= 254; k += k < 30 ? 1 : 28) {
            size_t bytes = 32 * (size_t)(1 + random_below(&seed, 60));
            struct stripe stripe;
            stripe_open(&stripe, (struct shape){EFC_RAID6, k, 2, bytes, false}, kernel, seed);
            stripe_erase_parity(&stripe);
            assert_int_equal(pq_gen(k + 2, bytes, (void **)stripe.pieces), 0);
            stripe_check(&stripe, "parity differs from ISA-L's");
            stripe_close(&stripe);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(cauchy_matches),
                                       cmocka_unit_test(raid6_matches)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
