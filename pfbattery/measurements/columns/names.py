"""The names that instruments and people give to columns."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from pfbattery.measurements.columns.units import factor

# In lower case, without spaces or punctuation. Of two names in one header, the earlier one here wins.
_NAMES = {
    "time": "testtime totaltime cumulativetime elapsedtime timeelapsed runtime progtime test 测试时间 总时间 累计时间",
    # A test's clock or a step's: the other columns, and the values, tell which.
    "clock": "time t relativetime recordtime correctedtime elapsed duration 时间 相对时间 zeit temps tiempo tempo 時間",
    "step_time": "steptime tstep timeinstep step 步骤时间 工步时间 步时间",
    "date": "datetime dpttime datetimeisostring absolutetime realtime systemtime systime timestamp unixtime date "
    "系统时间 绝对时间 日期 datum",
    "voltage": "voltage cellvoltage terminalvoltage batteryvoltage voltagemeasured measuredvoltage ewe ecell ucell "
    "vcell we1potential potential vf volt vol u v e ocp ocv opencircuitpotential opencircuitvoltage potentialapplied "
    "appliedpotential 电压 电位 spannung tension voltaje 電圧",
    "positive": "positiveelectrodepotential positiveelectrodevoltage positivepotential positivevoltage "
    "positiveelectrode cathodepotential cathodevoltage ecathode vcathode upos vpos epos positive cathode "
    "正极电位 正极电压",
    "negative": "negativeelectrodepotential negativeelectrodevoltage negativepotential negativevoltage "
    "negativeelectrode anodepotential anodevoltage eanode vanode uneg vneg eneg negative anode 负极电位 负极电压",
    "counter": "ece",
    "current": "current cellcurrent currentmeasured measuredcurrent i im we1current cur curr 电流 strom courant "
    "corriente 電流 currentdensity currdensity j 电流密度 stromdichte densitédecourant 電流密度",
    "control": "controlvma",
    "increment": "dq",
    "step": "stepcount stepindex stepid stepnumber stepno step steps ns 工步序号 工步号 步骤序号 步次 工步",
    "mode": "md steptype stepname command status state mode stepmode workmode direction "
    "工步状态 工步类型 工作模式 状态",
    "capacity": "capacity specificcapacity speccap specap cap q chargecapacity arealcapacity 容量 比容量",
    "share": "normalizedcapacity normalisedcapacity filling stoichiometry sto soc stateofcharge x",
    "frequency": "frequency frequencies freq f 频率 frequenz",
    "real": "realimpedance realimpedances rez zreal zre z' realz zr zprime impedancereal real re 实部 z1",
    "imaginary": "imaginaryimpedance imaginaryimpedances imz zimag zim z'' imagz zimg zi impedanceimag "
    "impedanceimaginary imaginary imag im 虚部 z2",
    "modulus": "|z| zmod z modulus magnitude impedance absoluteimpedance",
    "phase": "phasez phase phases zphz phaseangle theta",
    "spectrum": "spectrum indices zcycle cyclenumber",
}
_RANKS = {role: {name: rank for rank, name in enumerate(names.split())} for role, names in _NAMES.items()}
QUANTITY = (
    dict.fromkeys(["time", "clock", "step_time"], "time")
    | dict.fromkeys(["voltage", "positive", "negative", "counter"], "voltage")
    | dict.fromkeys(["real", "imaginary", "modulus"], "impedance")
    | dict.fromkeys(["capacity", "share", "increment"], "capacity")
    | {role: role for role in ("current", "frequency", "phase")}
)
# These mean something else unless a fitting unit goes with them.
_NEED_UNIT = {("step_time", "step"), ("time", "test"), ("current", "im"), ("current", "j"), ("phase", "theta")}
# These are seldom the measured voltage or the running time, so a unit does not put them before a better name.
_LAST_RESORTS = {"ocp", "ocv", "opencircuitpotential", "opencircuitvoltage", "potentialapplied", "appliedpotential"}
_LAST_RESORTS |= {"duration"}
_AGAINST = re.compile(r"[\s_]+(?:vs|versus)(?![a-z]).*?(?=[)\]]?$|\s*[(\[]|\s*/\s*m?V$)", re.IGNORECASE)
CLOCK_UNIT = re.compile(r"(d+\W+)?[hm]\w*:[\w:.]+", re.IGNORECASE)
BY_UNIT = 1000
"""The rank of a column that only its unit tells."""


@dataclass(frozen=True)
class Meaning:
    role: str
    unit: str
    rank: int
    last_resort: bool = False


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    if len(name) > 120:
        return None
    readings = list(readings_of(name))
    for stem, unit in readings:
        word = key(stem).replace("discharge", "charge")  # so that neither capacity wins unasked
        for role, ranks in _RANKS.items():
            if word in ranks and _suits(role, word, unit):
                return Meaning(role, unit, ranks[word], word in _LAST_RESORTS)
    for _, unit in readings:
        for role in ("clock", "voltage", "current", "frequency"):
            if factor(QUANTITY[role], unit) and not re.search(r"control|range|limit|aux|\|", name, re.IGNORECASE):
                # "mAmps" and "Volts" are a name and a unit at once.
                named = unit == name.strip()
                return Meaning(role, unit, BY_UNIT - named, last_resort=not named)
    return None


def readings_of(name: str) -> Iterator[tuple[str, str]]:
    """Each way to part a column's name into a stem and a unit."""
    name = _AGAINST.sub("", unicodedata.normalize("NFKC", name).strip(" ~#\ufeff"))
    name = re.sub(r"(?<=')\s*\([ab]\)$", "", name)  # ZPlot's Z'(a) and Z''(b)
    name = re.sub(r"\^[({]([-−]?2)[)}]|(?<=m)Â(2)", r"^\1\2", name)  # cm^(-2), and cm² in the wrong encoding
    name = re.sub(r"^Data:\s*|^<(?=.*>$)|(?<=\w)>$", "", name)  # RelaxIS's "Data: Z'" and EC-Lab's "<Ewe/V>"
    for pattern in (r"(.*?)\s*[(\[{]([^(\[{]*)[)\]}]", r"(.*?)\s*/\s*(.+)", r"(.*?),\s*(.+)"):
        if match := re.fullmatch(pattern, name):
            yield match[1], match[2].strip()
    yield name, ""
    match = re.fullmatch(r"(.*?)(?:[\s_]+in)?[\s_.-]+([^\s_.-]+)", name)
    if match and is_unit(match[2]):
        yield match[1], match[2]
    match = re.fullmatch(r"(.*?)(?:[\s_]+in)?[\s_]+([^\s_]+(?:[\s_]+per)?[\s_.]+[dcm]?m\^?[-−]?2)", name)
    if match and is_unit(match[2]):
        yield match[1], match[2]
    if len(name) > 3 and is_unit(name):
        yield "", name


def key(stem: str) -> str:
    stem = re.sub("[′’`]", "'", re.sub('["”]', "''", stem))
    return re.sub(r"[^\w'|]|_", "", stem.lower())


def is_unit(text: str) -> bool:
    text = _AGAINST.sub("", text)
    return bool(CLOCK_UNIT.fullmatch(text)) or any(factor(quantity, text) for quantity in set(QUANTITY.values()))


def _suits(role: str, word: str, unit: str) -> bool:
    if role not in QUANTITY:
        return role == "date" or unit in ("", "1", "#", "-")
    if factor(QUANTITY[role], unit) or (QUANTITY[role] == "time" and CLOCK_UNIT.fullmatch(unit)):
        return True
    # A strange unit is worth a message after "Current", but "T (°C)" is simply no time.
    telling = len(word) > 3 or not word.isascii() or word in ("i", "z'", "z''")
    return (role, word) not in _NEED_UNIT and (not unit or telling)
