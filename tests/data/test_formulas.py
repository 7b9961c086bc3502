"""Formulas mean what they do in R. Run this file, with R installed, to store its answers anew."""

import json
import random
import re
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nonignorable as ni
from nonignorable.data.covariates.terms import code_again, code_terms
from nonignorable.data.covariates.variables import Predictors
from nonignorable.data.formulas import coding
from nonignorable.data.formulas.formula import Formula

FOLDER = Path(__file__).with_name("formulas")
OPERANDS = ["x", "z", "u.v", "a", "b", "c", "a", "b", "C(k)", "log(x)", "sqrt(x)", "exp(-z**2)"]
OPERANDS += ["I(x**2)", "I((x - 1) / (u.v + 2))", "I(2**-z)", "I(x > 5)", "I(c == 'm')", "scale(x)"]
OPERANDS += ["I((x > 5) + (z > 0))", "I(x > 3 & z < 1)", "poly(z, 2)", "bs(x, df=4)", "T(a, 'q')"]
OPERANDS += ["minimum(x, 4)", "S(c)", "bs(u.v, knots=[0.5], degree=2)", "cr(u.v, knots=[0.5])"]
IN_R = {r"\*\*": "^", r"C\(": "factor(", r"T\(": "relevel(", "minimum": "pmin"}
IN_R |= {r"cr\(": "ns(", r"S\(c\)": "C(c, sum)", r"\[0.5\]": "c(0.5)"}


def table(rows=400):
    rng = np.random.default_rng(0)
    columns = {"x": rng.uniform(1, 9, rows), "z": rng.normal(size=rows), "u.v": rng.random(rows)}
    columns |= {"k": rng.integers(3, size=rows) * 1.0, "probe": rng.normal(size=rows)}
    for name, levels in {"a": "pqr", "b": "st", "c": "lmn"}.items():
        columns[name] = pd.Categorical(rng.choice(list(levels), rows))
    return pd.DataFrame(columns)


ROWS = table()


def drawn(count=400, seed=0):
    rng = random.Random(seed)

    def part(depth):
        if not depth or rng.random() < 0.25:
            return rng.choice(OPERANDS)
        text = f" {rng.choice('++++**::/-')} ".join(part(depth - 1) for _ in range(2))
        if rng.random() < 0.1:
            return f"({text}) ** 2"
        return f"({text})" if rng.random() < 0.5 else text

    return [f"{part(2)} + {part(rng.choice([0, 0, 1]))}" for _ in range(count)]


def columns(text, rows=ROWS):
    coded = coding.Coded(Formula.parse(text), ROWS, lambda count: None)
    return pd.DataFrame(coded.columns(rows), columns=coded.names)


def answer(text):
    matrix = np.column_stack([np.ones(len(ROWS)), columns(text)])
    basis, lengths, _ = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300), False)
    basis = basis[:, lengths > 1e-9]
    return [basis.shape[1], *(basis @ (basis.T @ ROWS.probe.to_numpy()))[:3]]


def r_answers(formulas):
    with tempfile.TemporaryDirectory() as folder:
        ROWS.to_csv(Path(folder, "rows.csv"), index=False)
        text = "\n".join(formulas) + "\n"
        for ours, theirs in IN_R.items():
            text = re.sub(ours, theirs, text)
        Path(folder, "formulas.txt").write_text(text)
        printed = subprocess.check_output(["Rscript", FOLDER / "answer.R"], cwd=folder, text=True)
    found = [[float(number) for number in line.split()] for line in printed.splitlines()]
    return dict(zip(formulas, found, strict=True))


def test_random_formulas_span_what_they_do_in_r():
    """In x:z + x:a, R leaves out the slope of a's first level. Then we span that too."""
    expected, refused = json.loads((FOLDER / "answers.json").read_text()), []
    for text in drawn():
        try:
            np.testing.assert_allclose(answer(text), expected[text][-4:], atol=1e-4, err_msg=text)
        except ni.InputError as error:
            refused.append(str(error))
    assert len(refused) < 10
    assert sum(len(own) > 4 for own in expected.values()) < 10
    assert all("no term is left" in message for message in refused)


def test_no_formula_ends_in_a_traceback():
    rng, fitted = random.Random(0), 0
    pieces = [*OPERANDS, *"+-*/:()(),|~^{}[]=<'`.!&%", "**", "0", "1", "2", "1e999", "-1", "None"]
    pieces += ["C(", "T(", "I(", "bs(", "cr(", "cc(", "poly(", "log(", "df=", "'p'", "not", "if"]
    pieces += ["Sum", "knots=", "(1 | a)", "True", "%in%", "²", "\0", "lower_bound=", "99"]
    for text in drawn(1500, seed=1):
        parts = re.findall(r"[\w.]+\(?|\*\*|\S", text)
        at = rng.randrange(len(parts))
        parts[at : at + rng.randrange(3)] = rng.choices(pieces, k=rng.randrange(3))
        with suppress(ni.InputError):
            formula = Formula.parse(" ".join(parts))
            if set(formula.columns) <= set(ROWS):
                code_terms(formula, ROWS[:60], ROWS[60:120], np.ones(60))
                fitted += 1
    assert fitted > 100


X, Z = ROWS.x, ROWS.z
COMPUTED = {
    "exp(-z**2)": ("exp(-z ** 2)", np.exp(-(Z**2))),
    "I((x-1)**2)": ("I((x - 1) ** 2)", (X - 1) ** 2),
    "I(x / (z + 9))": ("I(x / (z + 9))", X / (Z + 9)),
    "I(2 ** z ** 2)": ("I(2 ** z ** 2)", 2 ** (Z**2)),
    "I(3 < x < 6)": ("I(3 < x < 6)", (X > 3) & (X < 6)),
    "I((x > 5) + (z > 0))": ("I((x > 5) + (z > 0))", 1 * (X > 5) + (Z > 0)),
    "I(!(x > 5) | z > 0)": ("I(not x > 5 or z > 0)", (X <= 5) | (Z > 0)),
    'I(a != "q")': ('I(a != "q")', ROWS.a != "q"),
    "I(k == '2')": ("I(k == '2')", ROWS.k == 2),
    "0 + {`u.v` * 1e3} + 1": ("I(u.v * 1000.0)", ROWS["u.v"] * 1000),
    "scale(center(x) ** 3)": ("scale(center(x) ** 3)", None),
}


@pytest.mark.parametrize("text", COMPUTED)
def test_arithmetic_and_its_label(text):
    label, values = COMPUTED[text]
    found = columns(text)
    assert list(found) == [label]
    np.testing.assert_allclose(columns(text, ROWS[:3]), found[:3])
    if values is not None:
        np.testing.assert_allclose(found[label], values)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("x:b + z", "x:b[s] x:b[t] z"),
        ("b / x", "b[t] b[s]:x b[t]:x"),
        ("b + b:a + a", "b[t] b[t]:a[q] b[t]:a[r] a[q] a[r]"),
        ("(x + z + b) ** 2", "x z b[t] x:z x:b[t] z:b[t]"),
        ("(x + z) ** 99999999999 - z", "x x:z"),
        ("a * C(k) - a - C(k) - a:C(k) + S(b)", "S(b)[s]"),
    ],
)
def test_terms_keep_the_order_in_which_they_were_written(text, labels):
    assert list(columns(text)) == labels.split()


def test_a_factor_with_one_level_is_a_constant():
    rows = ROWS.assign(one=pd.Categorical(["only"] * len(ROWS)))
    coded = coding.Coded(Formula.parse("one + x:one:z + z:x + one:b"), rows, lambda count: None)
    assert coded.names == ["x:z", "b[t]"]
    assert coded.columns(rows).shape == (len(rows), 2)


def test_curves_are_those_that_the_released_fits_have():
    for text, expected in json.loads((FOLDER / "released_curves.json").read_text()).items():
        beyond = pd.DataFrame({"x": [0.0, 4.2, 11.0]})
        np.testing.assert_allclose(columns(text, beyond), expected, atol=1e-9, err_msg=text)


def test_varying_intercepts_are_split_off():
    formula = Formula.parse("(1 | a / b) + x + ((1 | `my c`) + (1 | b:a)) + (1|_d)")
    assert formula.groups == [("a",), ("a", "b"), ("my c",), ("_d",)]
    assert formula.variables == ["x"]


REFUSED = {
    "x ^ 2": r"I\(x \*\* 2\)",
    "I(x ^ 2)": r"I\(x \*\* 2\)",
    "factor(k)": r"Write it as C\(x\)",
    "log(x, 10)": "log takes one argument",
    "2 * x": r"inside I\(\)",
    "x + (z - 1)": "needs its intercept",
    "x * (1 | a)": "added by itself",
    "log(a)": "column of categories, such as 'p'",
    "I(a == 'w')": "'w' is none of the levels",
    "T(a, 2)": "'2' is none of the levels",
    "I(x == 'p')": "compares numbers with the text",
    "poly(k, 3)": "needs 4 different values",
    "bs(x, knots=[20])": "between its bounds",
    "log(bs(x))": "several columns",
}


@pytest.mark.parametrize("text", REFUSED)
def test_a_refusal_gives_its_cause(text):
    with pytest.raises(ni.InputError, match=REFUSED[text]):
        columns(text)


@pytest.mark.parametrize(
    "text",
    [
        "C(x):C(z)",
        "bs(x, df=50):bs(z, df=50)",
        ":".join(f"I(x > {it})" for it in range(40)),
        " + ".join(f"bs(x + {it}, df=50)" for it in range(200)),
        "(" + " + ".join(f"I(x + {it})" for it in range(300)) + ") ** 99999999999",
    ],
    ids=range(5),
)
def test_columns_are_counted_before_any_is_built(text, monkeypatch):
    monkeypatch.delattr(coding, "_blocks")
    with pytest.raises(ni.InputError, match=r"Too many columns|over 500 terms"):
        code_terms(Formula.parse(text), ROWS, ROWS, np.ones(len(ROWS)))


def test_a_sorted_frame_may_lack_a_level_in_a_long_run_of_rows():
    frame = ROWS.sample(130_000, replace=True, random_state=0).sort_values("k")
    terms = code_terms(Formula.parse("C(k) + log(x)"), ROWS, frame, np.ones(len(frame)))
    np.testing.assert_allclose(terms.centre[:2], [(frame.k == 1).mean(), (frame.k == 2).mean()])


def as_saved(label, values):
    centred, none = (values - values.mean()).to_numpy()[:, None], np.zeros(len(ROWS), int)
    means = np.array([values.mean()])
    return Predictors(
        columns=centred, levels=none[:, None], domain=none, terms=(label,), means=means
    )


def test_an_earlier_fit_is_predicted_with_its_own_columns_or_refused():
    frame, count = ROWS.assign(x=X + 1), np.ones(len(ROWS))
    like = as_saved("I(x - 1 ** 2)", (X - 1) ** 2)
    found, _ = code_again(Formula.parse("I((x - 1) ** 2)"), ROWS, frame, count, like)
    np.testing.assert_allclose(found[:, 0] + like.means, X**2)
    misread = as_saved("exp(-z ** 2)", np.exp(Z**2))
    with pytest.raises(ni.InputError, match="Fit it again"):
        code_again(Formula.parse("exp(-z ** 2)"), ROWS, frame, count, misread)


if __name__ == "__main__":
    lines = json.dumps(r_answers(list(dict.fromkeys(drawn())))).replace('], "', '],\n "')
    (FOLDER / "answers.json").write_text(lines + "\n")
