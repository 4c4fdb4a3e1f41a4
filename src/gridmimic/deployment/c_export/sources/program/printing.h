#ifndef PRINTING_H
#define PRINTING_H

#include "messages.h"

/* One line of JSON on standard output. Empty messages are left out. False if it was not written. */
bool print_answer(const gridmimic_action *action, const message *error, const message *warning);

/* The notes on a line of history, on standard error. */
void print_notes(const message *notes);

#endif
