/* An explanation for the user that travels beside a negative errno. */
#ifndef STORE_REASON_H
#define STORE_REASON_H

struct reason {
    char text[4096]; /* may span lines; has no final newline */
};

/* Replaces the text, and leaves errno alone. */
void reason_format(struct reason *why, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

static inline int reason_result(int error)
{
    return error;
}

/*
 * The same, giving `error`, so that a failure is one statement. A macro, since static analysis
 * does not look into variadic functions.
 */
#define reason_set(why, error, ...) (reason_format(why, __VA_ARGS__), reason_result(error))

void reason_append(struct reason *why, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
