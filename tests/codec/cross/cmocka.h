/*
 * The part of cmocka's interface that the codec's tests use, for cross builds: Debian has no cmocka
 * for its cross compilers. The first failure ends the program.
 */
#ifndef TESTS_CODEC_CROSS_CMOCKA_H
#define TESTS_CODEC_CROSS_CMOCKA_H

#include <err.h>
#include <stdio.h>
#include <string.h>

struct CMUnitTest {
    const char *name;
    void (*run)(void **state);
};

#define cmocka_unit_test(function)                                                                 \
    {                                                                                              \
#function, function                                                                        \
    }
#define print_message(...) printf(__VA_ARGS__)
#define fail_msg(...) errx(1, __VA_ARGS__)
#define assert_true(condition)                                                                     \
    ((condition) ? (void)0 : fail_msg("%s:%d: not true: %s", __FILE__, __LINE__, #condition))
#define assert_int_equal(a, b) assert_true((long long)(a) == (long long)(b))
#define assert_memory_equal(a, b, bytes) assert_true(memcmp(a, b, bytes) == 0)
#define cmocka_run_group_tests(tests, setup, teardown)                                             \
    run_tests(tests, sizeof(tests) / sizeof(*(tests)))

static inline int run_tests(const struct CMUnitTest *tests, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        tests[i].run(NULL);
        printf("passed: %s\n", tests[i].name);
    }
    return 0;
}

#endif
