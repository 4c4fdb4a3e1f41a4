/* Warnings and errors in the words of `gridmimic control`. */
#ifndef MESSAGES_H
#define MESSAGES_H

#include "../gridmimic.h"
#include "json.h"

/* What does not fit is cut. */
typedef struct {
    char text[2048];
} message;

/* Add a note, as printf would write it, after a semicolon if it is not the first. */
void add_note(message *notes, const char *format, ...)
#ifdef __GNUC__
    __attribute__((format(printf, 2, 3)))
#endif
    ;

void add_warnings(message *notes, gridmimic_warnings warnings);

/* `line` is the object that the reading was made from. */
void add_error(message *notes, gridmimic_error error, json line);

#endif
