"""What a column's name suggests about its role. The cells have the last word."""

import re
from enum import Enum
from functools import lru_cache

from sensorsel.io._names import plain

# These are matched against a name's letters and digits.
ROW = re.compile(r"|index|step|row|sample|snapshot|unnamed0|year|yyyy|jahr|annee")
COUNTER = re.compile(
    r"t|ts|(time|elapsed|sec(ond)?|minute|hour|day|week|month|iter(ation)?|frame|id|no|nr|rec(ord)?"
    r"|seq(uence)?|scan|entry|line|obs|epoch|cycle)s?"
    r"(n[or]|nbr|num(ber)?|id|index|time|step|stamp|elapsed)?"
    r"(s|ms|secs?|seconds|min|minutes|h|hours|d|days|since.*)?|(flow|sim(ulation)?|run)time"
)
SERIAL = re.compile(  # never a reading, wherever it stands
    r"(epoch|seq(uence)?|rec(ord)?|entry|frame|scan|iter(ation)?|row|unnamed0|fcnt)(n[or]|number|id)?"
)
RUNNING = re.compile(  # no reading, if it goes up by one
    r"(packet|msg|message|sample|reading|measurement|counter|cnt|n|num|number|idx)(n[or]|number)?"
)
SENSOR = re.compile(
    r"(sensor|station|site|node|location|device|detector|channel|stn)s?(id|name|no|number|code)?"
    r"|id|name|numersta|variable"
)
VALUE = re.compile(
    r"(sample|result|measured|data|obs)?(value|measurement|reading|result|concentration)"
    r"|val|valor|valeur|valore|wert|messwert|waarde|(arithmetic)?mean|state"
)
_SOURCE = (
    r"(sensor|station|site|node|loc(ation)?|dev(ice)?|det(ector)?|channel|stn|sta|stat|entity|mote"
    r"|meter|ga?uge|gage|logger|probe|buoy|well|monitor|counter|segment|link|tag|point|series|asset"
    r"|turbine|room|host|estacion|estacao|stazione|messstelle|standort|poste|capteur|sensore)s?"
)
_LABEL = r"(id|name|no|nr|num|number|code|index|key|ref|serial|sn|label)"
_NUMBERED = re.compile(
    rf".*{_SOURCE}{_LABEL}|(id|num|code?|codigo|nom|nombre)(de)?{_SOURCE}"
    r"|entity|mote|estacion|estacao|stazione|messstelle|standort|friendlyname|deveui|wban|usaf"
)
_ID = re.compile(
    rf"{_SOURCE}|city|county|country|region|topic|serial(n[or]|number)?|mac|icao|wmo"
    r"|poc|instrument|sampler|replicate|lane|member"
)
_VARIABLE = re.compile(
    r"(param(et(er|re|ro))?|variable|pollutant|polluant|element|species|quantity|analyte|metric"
    r"|measurand|determinand|characteristic|indicator|komponente|schadstoff|magnitud|field)s?"
    r"(name|code|cd|id|label)?|datatype"
)
_KIND = re.compile(
    r".*type|kind|units?(ofmeasure)?|uom|measure(ment)?|var|component|stat(istic)?|property|signal"
)
_PLACE = re.compile(
    r"(gps|station|site|dec)?(lat|lon|long|lng)(itude|itud)?(deg|degrees?(north|east)?|dd|va|[ne])?"
    r"|(altitude|elevation|elev|alti?|easting|northing)m?"
)
_POSITION = re.compile(r"(x|y|z|depth|height|level|lev|position|pos)(m|cm|mm|km)?|[xyz]coord.*")
_FLAG_WORDS = {"flag", "flags", "qc", "qa", "qn", "quality", "qualifier", "status", "cd", "q"}
_FLAG_WORDS |= {"validity", "verification", "qualitaet", "kvalitet", "qflag", "qf"}
STATE = re.compile(  # of a process, whose readings may well jump when it changes
    r".*(phase|mode|state|stage|step|cycle|season|regime|condition|treatment|activity|scenario"
    r"|class|label|period|setting|setpoint|target|gear|program|event)s?(id|n[or]|name|number)?|sp"
)
_TALLY = re.compile(
    r"(n|no|num|number)(of)?(obs(ervations)?|samples|days|readings|valid|lanepoints)"
    r"|.*(numpts|obs(ervation)?count|samplecount|percent(observed|complete)|daysofaccumulation.*)"
)
ASIDE = re.compile(  # no reading, if it never changes
    r"comments?|notes|remarks|millis(econds?)?|nanoseconds|.*version|firmware.*"
    r"|deltat(ime)?|(inner|outer)iter|iters.*|simulationperiod|timezone|utcoffset"
)
AMBIGUOUS = re.compile(  # as likely a sensor's name as that of a column that describes the rows
    rf"{_SOURCE}|city|county|country|region|instrument|sampler|lane|member|.*code|ms|run|table"
)
EVENT = re.compile(
    r"coupler|(host|app)connect|endoffile|stopped|started|button|(bad|good|low)battery|newinterval"
)

# These are matched against a name as it is written.
EXTREME = re.compile(  # in the name of a time that is not the row's own
    r"(?i)(?<![a-z])(tm[xn]|max(imum)?|min(imum)?|peak|gust|sunrise|sunset)(?![a-z])(?![\])])"
)
QUALIFIER = re.compile(
    r"(?i)(.+?)[ _.-]+(?:source|uncert|attributes|q[acf]|flag|品質情報|均質番号)(?: ?\(%\))?"
    r"|(?:alarm|qc)[ _](.+)"
)
is_year = re.compile(r"(1[89]|20)\d\d").fullmatch


class Hint(Enum):
    """The role that a name points to."""

    NONE = "none"
    SENSOR = "sensor"  # such as 'station': it names the sensors unless its cells forbid that
    NUMBERED = "numbered"  # such as 'mote_id'
    ID = "id"  # such as 'weather_code' or 'meter', which may as well hold readings
    VARIABLE = "variable"  # such as 'parameter'
    KIND = "kind"  # such as 'type' or 'unit'
    PLACE = "place"  # such as 'latitude'
    POSITION = "position"  # such as 'x' or 'depth', which may as well hold readings
    FLAG = "flag"  # such as 'quality'


IDS = (Hint.SENSOR, Hint.NUMBERED, Hint.ID)
PLACES = (Hint.PLACE, Hint.POSITION)
VARIABLES = (Hint.VARIABLE, Hint.KIND)
_HINTS = {
    Hint.VARIABLE: _VARIABLE,
    Hint.SENSOR: SENSOR,
    Hint.NUMBERED: _NUMBERED,
    Hint.PLACE: _PLACE,
    Hint.POSITION: _POSITION,
    Hint.KIND: _KIND,
    Hint.ID: _ID,
}


def words(name: str) -> list[str]:
    """The words of a name, also in camel case."""
    return [
        plain(word) for word in re.findall(r"[^\W_]+", re.sub("([a-z])([A-Z])", r"\1 \2", name))
    ]


def names_a_sensor(cell: str) -> bool:
    """Such as 'Station 3', 'probe_b' or a hardware address."""
    pattern = r"(sensor|station|stn|site|node|device|logger|probe|ga?uge|buoy|mote|meter|well)\d*"
    named = any(re.fullmatch(pattern, word) for word in words(cell))
    return named or bool(re.fullmatch(r"(?i)([\da-f]{2}[:-]){5,7}[\da-f]{2}", cell))


def is_tally(name: str) -> bool:
    """Whether it counts the samples behind a row's readings."""
    return bool(_TALLY.fullmatch(plain(name.replace("#", "no").replace("%", "percent"))))


@lru_cache(4096)
def hint(name: str) -> Hint:
    if len(name) > 60:
        return Hint.NONE
    key = plain(name)
    if (bare := re.sub(r"\s*[(\[].*", "", name)) != name and _PLACE.fullmatch(plain(bare)):
        return Hint.PLACE
    if not key[-1:].isdigit():  # 'sensor 3' is one sensor
        for role, pattern in _HINTS.items():
            if pattern.fullmatch(key):
                return role
    parts = words(name)
    if len(parts) > 1 and parts[-1] in ("id", "code", "name", "uid", "uuid", "serial"):
        return Hint.FLAG if _FLAG_WORDS & set(parts) else Hint.ID
    flagged = key not in ("q", "cd") and (
        _FLAG_WORDS & {*parts[:1], *parts[-1:]} or key.endswith("flag")
    )
    return Hint.FLAG if flagged else Hint.NONE
