"""Designs whose schedule release 0.2.0 made otherwise, with its digests for seed 1."""

from tests.stimulus.rig import write_paradigm

TOP = "format = 2\nsoa_ms = 900\ndefaults = {size_cm = 2, duration_ms = 100}\n"
PAIR = "stimuli.a = {count = 2, text = 'A', key = 'f'}\nstimuli.b = {count = 3, text = 'B'}\n"
REST = "[[block]]\nrest = 'pause'\nduration_s = 5\n"
DESIGNS = {
    "swap": f"{TOP}{PAIR}order.swap = ['a', 'b']\n[[block]]\n{REST}[[block]]\n",
    "rotated": f"{TOP}{PAIR}block_order = 'rotated'\n[[block]]\n{REST}[[block]]\nsoa_ms = 700\n",
    "keys": f"{TOP}{PAIR}swap_keys = ['f', 'j']\n",
    "abba": f"{TOP}trial_list = 'abba.csv'\n",
    "shift": TOP + PAIR.replace("'f'", "'lshift'").replace("'B'", "'B', key = 'rshift'"),
}
SUBJECT = "P08_T1"
DIGESTS = {
    "swap": "73f61a674a48f6d7",
    "rotated": "d05632bd1c05044d",
    "keys": "aa02ad55a6bf2349",
    "abba": "894b2e3a16ddae24",
    "shift": "b25dccc0e7a87ec5",
}


def write_design(folder, name):
    rows = [f"{block},word,w{at}" for at, block in enumerate("aabbbbaa")]
    (folder / "abba.csv").write_text("\n".join(["block,condition,text", *rows]))
    return write_paradigm(folder, DESIGNS[name])
