#include "printing.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* With as few digits as give the same number again. */
static void print_number(const char *before, double number) {
    char text[32];
    for (int n_digits = 15; n_digits <= 17; n_digits++) {
        snprintf(text, sizeof text, "%.*g", n_digits, number);
        if (strtod(text, NULL) == number) break;
    }
    printf("%s%s%s", before, text, strpbrk(text, ".e") ? "" : ".0");
}

/* A message may quote part of a line, so all but printable ASCII becomes '?'. */
static int printable(char c) { return ' ' <= c && c <= '~' ? c : '?'; }

static void print_message(const char *key, const message *notes) {
    if (!notes->text[0]) return;
    printf(", \"%s\": \"", key);
    for (const char *at = notes->text; *at; at++) {
        if (*at == '"' || *at == '\\') putchar('\\');
        putchar(printable(*at));
    }
    putchar('"');
}

bool print_answer(const gridmimic_action *action, const message *error, const message *warning) {
    printf("{\"generator_kw\": [");
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++)
        print_number(i ? ", " : "", action->generator_kw[i]);
    print_number("], \"grid_kw\": ", action->grid_kw);
    print_number(", \"curtailment\": ", action->curtailment);
    if (isinf(action->renewable_limit_kw))
        printf(", \"renewable_limit_kw\": null");
    else
        print_number(", \"renewable_limit_kw\": ", action->renewable_limit_kw);
#if GRIDMIMIC_HAS_BAND
    print_number(", \"battery_kw\": ", action->battery_kw);
    print_number(", \"grid_min_kw\": ", action->grid_min_kw);
    print_number(", \"grid_max_kw\": ", action->grid_max_kw);
#endif
    print_message("error", error);
    print_message("warning", warning);
    puts("}");
    return fflush(stdout) == 0;
}

void print_notes(const message *notes) {
    message plain = *notes;
    for (char *at = plain.text; *at; at++) *at = (char)printable(*at);
    fprintf(stderr, "in a line of history: %s\n", plain.text);
}
