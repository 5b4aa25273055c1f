/* The contracts of efcodec.h: errors, verifying, updating, coding in parts, and threads. */
#include "stripe.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>

static const struct shape shapes[] = {
    {EFC_CAUCHY, 1, 3, 9, true},    {EFC_CAUCHY, 8, 4, 9001, true}, {EFC_CAUCHY, 5, 11, 130, true},
    {EFC_RAID6, 6, 2, 4097, true},  {EFC_FFT, 8, 4, 4160, true},    {EFC_FFT, 40, 20, 4288, true},
    {EFC_FFT, 300, 70, 1088, true}, {EFC_FFT, 300, 1, 128, true},
};

static void on_every_stripe(void (*check)(struct stripe *stripe))
{
    const char *kernel;
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        for (size_t i = 0; i < COUNT(shapes); i++) {
            struct stripe stripe;
            stripe_open(&stripe, shapes[i], kernel, test_seed());
            check(&stripe);
            stripe_close(&stripe);
        }
    }
}

static void bad_counts_are_refused(void **state)
{
    (void)state;
    static const unsigned bad[][3] = {
        {EFC_CAUCHY, 0, 1},
        {EFC_CAUCHY, 1, 0},
        {EFC_CAUCHY, 200, 57},
        {EFC_CAUCHY, UINT_MAX, 2},
        {EFC_RAID6, 4, 1},
        {EFC_RAID6, 4, 3},
        {EFC_RAID6, 255, 2},
        {EFC_FFT, 3, 4},
        {EFC_FFT, 32769, 32768},
        {EFC_FFT, 40000, 20000},
        {EFC_FFT, 65536, 1},
        {EFC_FFT, UINT_MAX, UINT_MAX},
        {3, 4, 2},
    };
    for (size_t i = 0; i < COUNT(bad); i++) {
        struct efc_codec *codec;
        assert_int_equal(efc_create(&codec, bad[i][0], bad[i][1], bad[i][2], NULL), -EINVAL);
        assert_true(codec == NULL);
    }
}

static void kernels_are_chosen_by_name(void **state)
{
    (void)state;
    struct efc_codec *codec;
    assert_int_equal(efc_create(&codec, EFC_CAUCHY, 4, 2, "abacus"), -ENOTSUP);
    assert_int_equal(efc_create(&codec, EFC_CAUCHY, 4, 2, NULL), 0);
    assert_int_equal(strcmp(efc_kernel(codec), efc_kernel_available(0)), 0);
    efc_destroy(codec);
    const char *kernel, *last = "";
    for (unsigned n = 0; (kernel = efc_kernel_available(n)); n++) {
        assert_int_equal(efc_create(&codec, EFC_FFT, 4, 2, kernel), 0);
        assert_int_equal(strcmp(efc_kernel(codec), kernel), 0);
        efc_destroy(codec);
        last = kernel;
    }
    assert_int_equal(strcmp(last, "scalar"), 0);
}

static void all_calls_refuse(struct stripe *stripe, size_t bytes, void *work)
{
    uint8_t **pieces = stripe->pieces;
    assert_int_equal(efc_encode(stripe->codec, pieces, bytes, work), -EINVAL);
    assert_int_equal(efc_verify(stripe->codec, pieces, bytes, work), -EINVAL);
    assert_int_equal(efc_reconstruct(stripe->codec, pieces, stripe->states, bytes, work), -EINVAL);
    assert_int_equal(efc_update(stripe->codec, 0, pieces[0], stripe->expected,
                                pieces + stripe->shape.k, bytes, work),
                     -EINVAL);
}

static void check_bad_arguments(struct stripe *stripe)
{
    size_t bytes = stripe->shape.piece_bytes;
    unsigned k = stripe->shape.k;
    uint8_t **pieces = stripe->pieces, *parity = pieces[k];
    stripe->states[k] = EFC_WANTED;
    all_calls_refuse(stripe, 0, stripe->work);
    all_calls_refuse(stripe, bytes, NULL);
    all_calls_refuse(stripe, bytes, (uint8_t *)stripe->work + 16);
    if (stripe->shape.code == EFC_FFT)
        all_calls_refuse(stripe, bytes - 32, stripe->work);
    pieces[k] = NULL;
    all_calls_refuse(stripe, bytes, stripe->work);
    pieces[k] = parity;

    assert_int_equal(
        efc_update(stripe->codec, k, pieces[0], stripe->expected, pieces + k, bytes, stripe->work),
        -EINVAL);
    assert_int_equal(efc_update(stripe->codec, 0, pieces[0], NULL, pieces + k, bytes, stripe->work),
                     -EINVAL);
    stripe->states[k] = EFC_WANTED + 1;
    assert_int_equal(efc_reconstruct(stripe->codec, pieces, stripe->states, bytes, stripe->work),
                     -EINVAL);
    stripe_check(stripe, "a refused call wrote to the pieces");
}

static void bad_arguments_are_refused(void **state)
{
    (void)state;
    on_every_stripe(check_bad_arguments);
}

static void check_verify(struct stripe *stripe)
{
    size_t bytes = stripe->shape.piece_bytes;
    assert_int_equal(efc_verify(stripe->codec, stripe->pieces, bytes, stripe->work), 0);
    uint8_t *places[] = {stripe->pieces[0], stripe->pieces[stripe->count - 1] + bytes - 1,
                         stripe->pieces[random_below(&stripe->seed, stripe->count)] + bytes / 2};
    for (size_t i = 0; i < COUNT(places); i++) {
        *places[i] ^= 0x10;
        int error = efc_verify(stripe->codec, stripe->pieces, bytes, stripe->work);
        stripe_require(stripe, error == -EBADMSG, "a flipped bit went unnoticed");
        *places[i] ^= 0x10;
    }
    stripe_check(stripe, "verifying wrote to the pieces");
}

static void verify_notices_one_bit(void **state)
{
    (void)state;
    on_every_stripe(check_verify);
}

static void check_update(struct stripe *stripe)
{
    size_t bytes = stripe->shape.piece_bytes;
    unsigned k = stripe->shape.k, indexes[] = {0, k / 2, k - 1};
    for (size_t i = 0; i < COUNT(indexes); i++) {
        uint8_t before[9001], *piece = stripe->pieces[indexes[i]];
        memcpy(before, piece, bytes);
        random_fill(&stripe->seed, piece, bytes);
        assert_int_equal(efc_update(stripe->codec, indexes[i], before, piece, stripe->pieces + k,
                                    bytes, stripe->work),
                         0);
        int error = efc_verify(stripe->codec, stripe->pieces, bytes, stripe->work);
        stripe_require(stripe, error == 0, "updated parity differs from encoded parity");
    }
}

static void update_equals_encoding_again(void **state)
{
    (void)state;
    on_every_stripe(check_update);
}

/* In GF(2^8), a part may start at any byte. */
static void check_part(struct stripe *stripe)
{
    if (stripe->shape.piece_bytes < 128)
        return;
    uint8_t *part[400];
    for (unsigned i = 0; i < stripe->count; i++)
        part[i] = stripe->pieces[i] + (efc_field_bits(stripe->codec) == 8 ? 13 : 64);
    int error = efc_verify(stripe->codec, part, 64, stripe->work);
    stripe_require(stripe, error == 0, "a part of the stripe is not a codeword");
}

static void parts_are_independent(void **state)
{
    (void)state;
    on_every_stripe(check_part);
}

struct worker {
    pthread_t thread;
    struct efc_codec *shared;
    struct stripe stripe;
    unsigned failures; /* counted, because cmocka's checks belong to the main thread */
};

static void *worker_run(void *argument)
{
    struct worker *worker = argument;
    struct stripe *stripe = &worker->stripe;
    size_t bytes = stripe->shape.piece_bytes;
    for (unsigned round = 0; round < 3000; round++) {
        stripe_lose(stripe, 1 + round % stripe->shape.m, stripe->count, 0);
        for (unsigned i = 0; i < stripe->count; i++) {
            if (stripe->states[i] == EFC_WANTED)
                memset(stripe->pieces[i], 0, bytes);
        }
        if (efc_reconstruct(worker->shared, stripe->pieces, stripe->states, bytes, stripe->work) ||
            efc_encode(worker->shared, stripe->pieces, bytes, stripe->work) ||
            memcmp(stripe->memory, stripe->expected, stripe->memory_bytes) != 0)
            worker->failures++;
    }
    return NULL;
}

static void threads_share_a_codec(void **state)
{
    (void)state;
    static const struct shape shared[] = {{EFC_CAUCHY, 8, 4, 100, true},
                                          {EFC_FFT, 12, 9, 64, true}};
    for (size_t i = 0; i < COUNT(shared); i++) {
        struct worker workers[4] = {0};
        for (size_t w = 0; w < COUNT(workers); w++) {
            stripe_open(&workers[w].stripe, shared[i], NULL, test_seed() + w);
            workers[w].shared = workers[0].stripe.codec;
        }
        for (size_t w = 0; w < COUNT(workers); w++)
            assert_int_equal(pthread_create(&workers[w].thread, NULL, worker_run, &workers[w]), 0);
        for (size_t w = 0; w < COUNT(workers); w++)
            assert_int_equal(pthread_join(workers[w].thread, NULL), 0);
        for (size_t w = 0; w < COUNT(workers); w++) {
            assert_int_equal(workers[w].failures, 0);
            stripe_close(&workers[w].stripe);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_counts_are_refused),
        cmocka_unit_test(kernels_are_chosen_by_name),
        cmocka_unit_test(bad_arguments_are_refused),
        cmocka_unit_test(verify_notices_one_bit),
        cmocka_unit_test(update_equals_encoding_again),
        cmocka_unit_test(parts_are_independent),
        cmocka_unit_test(threads_share_a_codec),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
