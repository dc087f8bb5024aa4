"""The library's messages as the command gives them: with options in place of Python's arguments."""

from bayes_ss.messages import Field, FieldKind, Message

_WORDS: dict[FieldKind, str] = {
    "series": "the series",
    "table": "",  # the series and the regressors are columns of one file
    "avoid_divergences": "Try a simpler model",
    "blank_the_series": "blank the series",
    "drop_the_log": "Leave out --log, or blank those cells",
    "give_future_regressors": "Give them with --future FILE",
    "keep_one_series": "the rows of one series, or fit each with --id-column '{name}'",
    "raise_draws": "Raise --draws",
    "refit": "Run bayes-ss fit on",
    "sample_instead": "so maximum likelihood cannot. Use --method nuts",
    "use_auto": "--model auto",
}
# Any other option is spelled like its argument.
_OPTIONS = {"transform": "--log", "value_column": "--column"}


def _words_for(field: Field) -> str:
    if field.kind == "snippet":
        return field.text.replace("bs.", "")  # --model names the components alone
    if field.kind not in ("argument", "keyword"):
        return _WORDS[field.kind].format(name=field.name)
    if field.name in _OPTIONS:
        return _OPTIONS[field.name]
    option = "--" + field.name.replace("_", "-")
    return option if field.value is None else f"{option} '{field.value}'"


def worded(message: str) -> str:
    """With the command's words in its fields."""
    if not isinstance(message, Message):
        return message
    text = message.filled(_words_for)
    opening = message.pieces[0]
    if isinstance(opening, Field) and opening.kind == "series":
        return text[0].upper() + text[1:]
    return text


def as_line(message: str) -> str:
    """Worded for the command, on one line."""
    return " ".join(worded(message).split())
