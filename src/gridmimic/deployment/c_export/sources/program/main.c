/* `control`: the live controller, on standard input and output. */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "line.h"
#include "printing.h"
#include "state_file.h"

#define USAGE                                                                                      \
    "usage: control [--state FILE] [--peaks] [--set-peak KW[,CHARGE[,MONTHS_AGO]]]\n\n"            \
    "Read one JSON reading a line, and answer each at once with one action. A line without\n"      \
    "soc_kwh is history, and gets no answer. A line that cannot be used, or is longer than\n"      \
    "1,000,000 bytes, gets a safe action with an error. The policy is built in.\n\n"               \
    "  --state FILE   keep history, peaks and timers over a restart\n"                             \
    "  --peaks        print the peaks in that state, and read no lines\n"                          \
    "  --set-peak KW  first make that the month's highest peak, of charge 1 unless given\n"

#define EMPTY_STATE "the state in %s was empty, so the history and the month's peaks start afresh"

enum { MOST_LOGGED = 20 }; /* a log that nobody reads must not fill up and block the controller */

static gridmimic_state state;
static state_file file;
static message save_error;
static char line[LONGEST_LINE_BYTES + 2];

/* The next line that is not blank; 0 at the end. One that is too long keeps one byte too many. */
static size_t read_line(void) {
    for (int c = 0; c != EOF;) {
        size_t length = 0;
        bool is_blank = true;
        while ((c = getchar()) != EOF && c != '\n') {
            if (length <= LONGEST_LINE_BYTES) line[length++] = (char)c;
            is_blank = is_blank && isspace(c);
        }
        line[length] = 0;
        if (!is_blank || length > LONGEST_LINE_BYTES) return length;
    }
    return 0;
}

static bool read_object(size_t length, json *object, message *error) {
    if (length > LONGEST_LINE_BYTES)
        add_note(error, "the line is longer than 1,000,000 bytes");
    else if (!json_check(line, length, object))
        add_note(error, "expected one JSON object a line (at byte %ld)",
                 (long)(object->end - line));
    else if (!json_is_object(*object))
        add_note(error, "expected a JSON object, not another value");
    return !error->text[0];
}

/* False if the answer could not be written. */
static bool answer_line(size_t length) {
    static int n_logged;
    message error = {""}, notes = {""};
    json object = {NULL, NULL};
    bool is_object = read_object(length, &object, &error);
    gridmimic_reading reading = is_object ? reading_of(object) : gridmimic_blank_reading();
    gridmimic_answer answer;
    gridmimic_step(&state, &reading, &answer);

    add_warnings(&notes, answer.warnings);
    if (is_object) add_error(reading.is_history ? &notes : &error, answer.error, object);
    save_error.text[0] = 0;
    if (file.path && !save_state(&file, &state)) {
        add_note(&save_error, "the state is not saved in %s: %s", file.path, strerror(errno));
        add_note(&notes, "%s", save_error.text);
    }
    if (!reading.is_history) {
        if (file.was_empty) add_note(&notes, EMPTY_STATE, file.path);
        file.was_empty = false;
        return print_answer(&answer.action, &error, &notes);
    }
    if (notes.text[0] && n_logged < MOST_LOGGED) {
        n_logged++;
        print_notes(&notes);
    }
    return true;
}

static int refuse(const char *cause, const char *detail) {
    fprintf(stderr, "control: %s%s\n", cause, detail);
    return 2;
}

static int show_peaks(const char *correction) {
    gridmimic_peak peak;
    if (!gridmimic_stored_peak(&state, 1, &peak))
        return refuse("no peaks are stored: that takes a demand charge, --state and a reading", "");
    if (correction) {
        char *rest;
        double kw = strtod(correction, &rest);
        bool has_kw = rest > correction;
        long charge = *rest == ',' ? strtol(rest + 1, &rest, 10) : 1;
        long months_ago = *rest == ',' ? strtol(rest + 1, &rest, 10) : 0;
        if (!has_kw || *rest || charge != (short)charge || months_ago != (short)months_ago ||
            !gridmimic_correct_peak(&state, (int)charge, (int)months_ago, kw))
            return refuse("--set-peak needs a power, charge and month of this site, not ",
                          correction);
        if (!save_state(&file, &state)) return refuse("cannot write ", file.path);
    }
    for (int charge = 1; gridmimic_stored_peak(&state, charge, &peak); charge++)
        printf("charge %d: highest %g kW, billed on %g kW, paid for up to %g kW\n", charge,
               peak.highest_kw, peak.billed_kw, peak.paid_kw);
    return 0;
}

int main(int argc, char **argv) {
    const char *state_path = NULL, *correction = NULL;
    bool shows_peaks = false;
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            fputs(USAGE, stdout);
            return 0;
        }
        if (strcmp(argv[i], "--state") == 0)
            state_path = i + 1 < argc ? argv[++i] : "";
        else if (strncmp(argv[i], "--state=", 8) == 0)
            state_path = argv[i] + 8;
        else if (strcmp(argv[i], "--peaks") == 0)
            shows_peaks = true;
        else if (strcmp(argv[i], "--set-peak") == 0)
            correction = i + 1 < argc ? argv[++i] : "";
        else if (strncmp(argv[i], "--history", 9) == 0)
            return refuse("there is no --history in C; send the past as lines without soc_kwh", "");
        else
            return refuse("the policy is built in, and there is no option ", argv[i]);
    }
    if (state_path && !state_path[0]) return refuse("--state needs a file", "");

    gridmimic_init(&state);
    message fault = {""};
    if (state_path && !open_state(&file, state_path, &state, &fault)) return refuse(fault.text, "");
    if (file.was_empty) fprintf(stderr, EMPTY_STATE "\n", file.path);
    if (shows_peaks || correction) return show_peaks(correction);
    for (size_t length; (length = read_line()) > 0;)
        if (!answer_line(length)) return refuse("cannot write an answer: ", strerror(errno));
    if (ferror(stdin)) return refuse("cannot read a line: ", strerror(errno));
    return save_error.text[0] ? refuse(save_error.text, "") : 0;
}
