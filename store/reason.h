/* An explanation for the user that travels beside a negative errno. */
#ifndef STORE_REASON_H
#define STORE_REASON_H

struct reason {
    char text[4096]; /* may span lines; has no final newline */
};

/* Replaces the text and returns `error`, so that a failure is one statement. */
int reason_set(struct reason *why, int error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void reason_append(struct reason *why, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
