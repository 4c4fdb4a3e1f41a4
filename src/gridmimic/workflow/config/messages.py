"""What Hydra, OmegaConf and YAML say about bad input, in one line of the user's own terms."""

import re

# Their words, and ours. The first that matches is taken.
_PLAIN = {
    r"In '(.+?)': .*Cannot merge \w+Config with.*": r"\1.yaml has a list where a section of keys "
    "belongs, or the reverse",
    r"Cannot merge .* full_key: (\S+) (object_type=list|.*=List.*)": r"\1 must be a list",
    r"Cannot merge .* full_key: (\S+) .*": r"\1 must be a section of keys",
    r"list index out of range full_key: (\S+)\[(-?\d+)\].*": r"\1 has no item \2; the first is 0",
    r"invalid literal for int.*: (.+)": r"a list has no key \1: its items are 0, 1 and so on",
    r"Could not append to config.* at '(.+?)'.*": r"\1 exists already: leave out the +",
    r"Multiple values for (\S+)\. .*": r"\1 is chosen twice: give it once, without a +",
    r"Could not delete from config. '(.+?)' does not exist.*": r"unknown key \1",
    r"Ambiguous value for argument ('.+?') 1\. .*": r"\1 has several values: add -m for a "
    "multirun, or quote the value",
    r"BasicSweeper does not support.*": "a grid takes lists of values; an interval needs sweep=",
    r"(no viable alternative|mismatched input|token recognition).* full_key: (\S+) .*": r"\2 has "
    r"a ${ that is no interpolation: write \\${",
    r"(.*?) full_key: (\S+) \w+_type=.*": r"\2: \1",
}


def reason_of(error: BaseException) -> str:
    text = re.sub(r"\w+ raised while resolving interpolation: ", "", " ".join(str(error).split()))
    for theirs, ours in _PLAIN.items():
        if match := re.fullmatch(theirs, text):
            return match.expand(ours)
    return text
