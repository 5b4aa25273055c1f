/*
 * The paths that only large stripes take: stores past the cache, and the FFT in stages.
 * efc_verify() encodes narrow slices, which take neither path, so it is an independent check.
 */
#include "stripe.h"

static void open_and_verify(struct stripe *stripe, struct shape shape, const char *kernel)
{
    stripe_open(stripe, shape, kernel, test_seed());
    int error = efc_verify(stripe->codec, stripe->pieces, shape.piece_bytes, stripe->work);
    stripe_require(stripe, error == 0, "wide and narrow slices give different parity");
}

static void stores_past_the_cache(void **state)
{
    (void)state;
    static const struct shape shapes[] = {
        {EFC_CAUCHY, 3, 3, 2200001, false},
        {EFC_RAID6, 3, 2, 2600001, false},
        {EFC_FFT, 31, 13, 320000, false},
        {EFC_FFT, 300, 7, 44800, false},
    };
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        /* The scalar kernel is slow, and has no such stores. */
        for (size_t i = 0; i < COUNT(shapes) && strcmp(kernel, "scalar") != 0; i++) {
            struct stripe stripe;
            open_and_verify(&stripe, shapes[i], kernel);
            stripe_lose(&stripe, shapes[i].m, stripe.count, 0);
            stripe_recover(&stripe);
            stripe_close(&stripe);
        }
    }
}

static void large_misaligned_pieces(void **state)
{
    (void)state;
    static const struct shape shapes[] = {{EFC_CAUCHY, 3, 3, 2200001, true},
                                          {EFC_FFT, 31, 13, 320000, true}};
    for (size_t i = 0; i < COUNT(shapes); i++) {
        struct stripe stripe;
        open_and_verify(&stripe, shapes[i], NULL);
        stripe_close(&stripe);
    }
}

/* Stages are used when no parity is wanted. */
static void recover_data(struct stripe *stripe, unsigned lost, unsigned among,
                         unsigned absent_percent)
{
    stripe_lose(stripe, lost, among, absent_percent);
    for (unsigned i = stripe->shape.k; i < stripe->count; i++) {
        if (stripe->states[i] == EFC_WANTED)
            stripe->states[i] = EFC_ABSENT;
    }
    stripe_recover(stripe);
}

static void stages_with_several_groups(void **state)
{
    (void)state;
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        if (strcmp(kernel, "scalar") == 0)
            continue;
        struct stripe stripe;
        open_and_verify(&stripe, (struct shape){EFC_FFT, 8300, 2100, 1088, false}, kernel);
        recover_data(&stripe, 2100, stripe.count, 30);
        recover_data(&stripe, 5, 8300, 0);
        stripe_close(&stripe);
    }
}

static void stages_with_several_slices(void **state)
{
    (void)state;
    struct stripe stripe;
    open_and_verify(&stripe, (struct shape){EFC_FFT, 2500, 2500, 4288, false}, NULL);
    recover_data(&stripe, 2500, 2500, 0);
    recover_data(&stripe, 2500, stripe.count, 0);
    stripe_lose(&stripe, 2500, stripe.count, 0);
    stripe_recover(&stripe);
    memset(stripe.states, EFC_PRESENT, stripe.count);
    stripe.states[2600] = stripe.states[4999] = EFC_WANTED;
    stripe_recover(&stripe);
    stripe_close(&stripe);
}

static void stages_in_the_largest_code(void **state)
{
    (void)state;
    struct stripe stripe;
    stripe_open(&stripe, (struct shape){EFC_FFT, 32768, 32768, 192, true}, NULL, test_seed());
    recover_data(&stripe, 32768, stripe.count, 0);
    stripe_close(&stripe);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stores_past_the_cache),      cmocka_unit_test(large_misaligned_pieces),
        cmocka_unit_test(stages_with_several_groups), cmocka_unit_test(stages_with_several_slices),
        cmocka_unit_test(stages_in_the_largest_code),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
