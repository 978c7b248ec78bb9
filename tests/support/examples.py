"""Running the examples in a page of Markdown."""

import re
import shlex

from dmri.cli import main


def examples(text):
    return re.findall(r"^```(python|sh)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_examples(text, name):
    """Every `python` block, with the names of those before it, and every `dmri` line of an `sh` block."""
    names = {}
    for language, code in examples(text):
        if language == "python":
            exec(compile(code, name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("dmri "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
