"""Invented files of the kinds that loggers, agencies and simulators write, with their right tables."""

# fmt: off

import numpy as np
import pandas as pd

NAMES = ["Alder", "Birch", "Cedar"]
_rng = np.random.default_rng(0)
_waves = 3 * np.sin(np.arange(48)[:, None] / 4 + np.arange(3)) + 0.3 * _rng.normal(size=(48, 3))
HOURLY = pd.DataFrame(
    (_waves + np.array([10, 21, 32])).round(1),
    pd.date_range("2021-03-13", periods=48, freq="h", name="time"),
    NAMES,
)
T = HOURLY.index


def at(index, table=HOURLY):
    return table[: len(index)].set_axis(pd.Index(index, name="time"))


def named(*names, table=HOURLY):
    return table.set_axis(list(map(str, names)), axis=1)


DAILY = at(pd.date_range("2021-03-13", periods=48))
RUN = at(np.arange(48) / 4)
IDS = named(17, 4, 230)
NUMBERED = named(0, 1, 2)
ENDING = at(T + pd.Timedelta("1h"))
WHOLE = (10 * HOURLY).round()
GAPPY = HOURLY.mask(np.isin(np.arange(144).reshape(48, 3), [16, 19, 22]))


def wide(header, row, table=HOURLY, between=","):
    """`row` is formatted with the time t, the row's number k, and the readings as v and as x."""
    rows = (
        row.format(t=t, k=k, v=between.join(f"{x:g}" for x in values), x=values)
        for k, (t, *values) in enumerate(table.itertuples())
    )
    return "\n".join([header, *rows] if header else rows) + "\n"


def long(header, *rows, table=HOURLY, by_sensor=False, lag=0):
    """With the time t, the sensor s, its place j, the reading v, another w, and the line n."""
    cells = [(k, j) for k in range(len(table)) for j in range(table.shape[1])]
    lines = [header] if header else []
    for n, (k, j) in enumerate(sorted(cells, key=lambda x: x[::-1]) if by_sensor else cells):
        t = table.index[k] + (
            pd.Timedelta(seconds=lag * j + k % 3) if lag else 0 * table.index[:2].diff()[1]
        )
        v = table.iloc[k, j]
        given = {"t": t, "s": table.columns[j], "j": j, "v": v, "w": v + 100, "n": n + 1, "k": k}
        lines += [row.format(**given) for row in rows]
    return "\n".join(lines) + "\n"


def each(write, table=HOURLY):
    """A text per sensor."""
    return {name: write(name, table[[name]]) for name in table}


def hour_ending(text):
    """With midnight as 24:00 of the day before."""
    for day in (14, 15):
        text = text.replace(f"{day}-03-2021,00:00", f"{day - 1}-03-2021,24:00")
        text = text.replace(f"{day}/03/2021 00:00", f"{day - 1}/03/2021 24:00")
    return text


HEAD = "Alder,Birch,Cedar"
_SUMMER = at(pd.date_range("2021-10-30 12:00", periods=48, freq="h", tz="Europe/Berlin"))
_EASTERN = at(pd.date_range("2021-11-06 12:00", periods=48, freq="h", tz="America/New_York"))
_OLD = at(pd.date_range("1961-01-31", periods=48, freq="YE"))
_BY_DAY = [(day, name, rows[name]) for day, rows in HOURLY.groupby(T.date) for name in NAMES]


def _across(header, lead):
    rows = (",".join([lead.format(d=d, s=s), *map(str, x)]) for d, s, x in _BY_DAY)
    return "\n".join([header, *rows])


def _row_per_sensor(lead, row, times, table):
    rows = (",".join([row.format(s=s, j=j), *map(str, table[s])]) for j, s in enumerate(table))
    return "\n".join([",".join([lead, *times]), *rows])


def _grid_points(side):
    """A field as xarray writes it to CSV."""
    points = [(f"4{k // side}.5", f"{k % side}.5") for k in range(side**2)]
    table = pd.DataFrame(_rng.normal(size=(6, side**2)).round(2), T[:6], map(" ".join, points))
    return long("time,lat,lon,sst", "{t},{s},{v}", table=table).replace(".5 ", ".5,"), table


_ALDER = HOURLY[["Alder"]]
_SPRING = at(pd.date_range("2021-04-01", periods=48))
_MONTHLY = at(pd.date_range("2001-01-01", periods=48, freq="MS"))
_WEEKLY = at(pd.date_range("2021-01-04", periods=48, freq="7D"))
_LATE = at(np.arange(48) / 4 + 100)
_BY_TYPE = pd.concat({"no2": HOURLY, "o3": WHOLE}, names=["type"]).swaplevel().sort_index().to_csv()
_DAYS_ACROSS = "station,year,month," + ",".join(f"D{k}" for k in range(1, 32)) + "".join(
    f"\n{s},2021,{month}," + ",".join(map(str, [*x[s], -99.9][:31])) for month, x in _SPRING.groupby(_SPRING.index.month) for s in NAMES if month == 4
)
_PREAMBLE = """Gauge 5.50 (needs 5.14)
Host time     21/03/15 03:15:10
Number of channels = 3, samples = 48
Calibration  1: 0.004322
                -0.000277
                -0.000013 degrees
Stamped 2021/03/13 00:00:00 first sample
"""
_YEARS = "".join(
    f"{s} {year} " + " ".join(map(str, x)) + "\n"
    for s in NAMES for year, x in _MONTHLY[s].groupby(_MONTHLY.index.year)
)
_ALDER_BY_YEAR = pd.DataFrame(_MONTHLY.Alder.to_numpy().reshape(4, 12), range(2001, 2005))
_MINUTES = at(pd.date_range("2021-01-01", periods=48, freq="min"))
_BY_DAY_OF_YEAR = at(T - pd.Timestamp("2020-12-31"))
_TWELVE = pd.DataFrame((_waves[:, :1] + 10 * np.arange(12)).round(1), range(1970, 2018), [*map(str, range(1, 13))])
_UNEVEN = at(np.arange(48) ** 2 / 8)


def in_sequence(header, row):
    """Each sensor for a third of the time."""
    cells = ((t, k // 16, HOURLY.iloc[k, k // 16]) for k, t in enumerate(T))
    return "\n".join([header, *(row.format(t=t, j=j, s=NAMES[j], v=v, w=v + 100) for t, j, v in cells)])


SPELLS = HOURLY.where(np.arange(48)[:, None] // 16 == np.arange(3))
JOINED = SPELLS.sum(axis=1).to_frame("value")

# name: the text, or texts by file name; its table; and the options that it takes, if any
READ = {
    # Times
    "dotted clock": (
        wide("Date;Time;Alder;Birch;Cedar;;", "{t:%d/%m/%Y;%H.%M.%S};{v};;", between=";"),
        HOURLY,
    ),
    "dotted minutes": (wide(f"Datum,Zeit,{HEAD}", "{t:%d.%m.%Y,%H.%M},{v}"), HOURLY),
    "dotted in one": (wide(f"time,{HEAD}", "{t:%d.%m.%Y %H.%M.%S},{v}"), HOURLY),
    "with an h": (wide(f"date,heure,{HEAD}", "{t:%d/%m/%Y,%Hh%M},{v}"), HOURLY),
    "24:00 in one": (
        hour_ending(wide(f"time,{HEAD}", "{t:%d/%m/%Y %H:%M:%S},{v}", ENDING)),
        ENDING,
    ),
    "intervals": (wide(f"MTU,{HEAD}", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59,{v}"), HOURLY),
    "intervals of a day": (wide(f"day,slot,{HEAD}", "{t:%F,%H:%M}-{t:%H}:59,{v}"), HOURLY),
    "zone letters": (wide(f"time,{HEAD}", "{t:%F %H:%M %Z},{v}", _SUMMER), _SUMMER),
    "zone after am": (wide(f"time,{HEAD}", "{t:%m/%d/%Y %I:%M %p %Z},{v}", _SUMMER), _SUMMER),
    "zone before year": (wide(f"time,{HEAD}", "{t:%a %b %d %T %Z %Y},{v}", _EASTERN), _EASTERN),
    "one zone": (wide(f"time,{HEAD}", "{t} EST,{v}"), HOURLY.tz_localize("Etc/GMT+5")),
    "doubtful zone": (wide(f"time,{HEAD}", "{t} IST,{v}"), HOURLY),
    "zone column": (wide(f"time,tz_cd,{HEAD}", "{t:%F %H:%M,%Z},{v}", _EASTERN), _EASTERN),
    "day of year, hhmm": (wide(f"year,jday,hhmm,{HEAD}", "{t:%Y,%j,%H%M},{v}"), HOURLY),
    "day of year alone": (wide(f"year,yday,{HEAD}", "{t:%Y}.0,{t:%j}.0,{v}", DAILY), DAILY),
    "ordinal dates": (wide(f"time,{HEAD}", "{t:%Y-%jT%H:%M},{v}"), HOURLY),
    "ordinal digits": (wide(f"date,{HEAD}", "{t:%Y%j},{v}", DAILY), DAILY),
    "calendar and clock": (wide(f"Year,Month,Day,Time,{HEAD}", "{t:%Y,%m,%d,%H:%M},{v}"), HOURLY),
    "month by name": (wide(f"Year,Month,Day,{HEAD}", "{t:%Y,%b,%d},{v}", DAILY), DAILY),
    "calendar in Polish": (wide(f"rok,miesiac,dzien,godz,{HEAD}", "{t:%Y,%m,%d,%H},{v}"), HOURLY),
    "calendar, no header": (wide("", "{t:%Y %m %d %H} {v}", between=" "), NUMBERED),
    "hour ending": (wide(f"Date,Hour Ending,{HEAD}", "{t:%F},{t.hour},{v}"), HOURLY),
    "hour and minute": (
        wide(f"date,hour,min,{HEAD}", "2021-03-13,7,{k},{v}"),
        at(pd.date_range("2021-03-13 07:00", periods=48, freq="min")),
    ),
    "half hours": (
        wide(f"SETTLEMENT_DATE,SETTLEMENT_PERIOD,{HEAD}", "13-MAR-2021,{t},{v}", at(range(1, 49))),
        at(pd.date_range("2021-03-13", periods=48, freq="30min")),
    ),
    "hhmm with UTC": (wide(f"Data,Hora UTC,{HEAD}", "{t:%Y/%m/%d,%H%M} UTC,{v}"), HOURLY),
    "date once a day": (
        wide(f"date,time,{HEAD}", "{t:%F,%H:%M},{v}")
        .replace("2021-03-13,1", ",1")
        .replace("2021-03-14,2", ",2"),
        HOURLY,
    ),
    "two digits over 2000": (
        wide(f"date,{HEAD}", "{t:%d.%m.%y},{v}", _OLD),
        _OLD,
        {"date_order": "dmy"},
    ),
    "two digits, worded": (wide(f"date,{HEAD}", "{t:%d-%b-%y},{v}", _OLD), _OLD),
    "two digits, calendar": (wide(f"YY,MM,DD,{HEAD}", "{t:%y,%m,%d},{v}", _OLD), _OLD),
    "newest first, in digits": (wide(f"DAG,{HEAD}", "{t:%Y%m%d},{v}", DAILY[::-1]), DAILY),
    "start and end": (
        wide(f"TIMESTAMP_START,TIMESTAMP_END,{HEAD}", "{t:%Y%m%d%H%M},{t:%Y%m%d%H}59,{v}"),
        HOURLY,
    ),
    "other months": (wide(f"Datum,{HEAD}", "{t:%d. %b %Y},{v}", DAILY).replace("Mar", "Mär"), DAILY),
    "Japanese dates": (wide(f"時間,{HEAD}", "{t.year}年{t.month}月{t.day}日 {t:%H}時00分,{v}"), HOURLY),
    "digits and a colon": (wide(f"time,{HEAD}", "{t:%Y%m%d:%H%M},{v}") + "\nT: in degrees\n", HOURLY),
    "no year": (wide(f"Date/Time,{HEAD}", " {t:%m/%d  %T},{v}"), at(T - pd.DateOffset(years=20))),
    "a and p": (wide(f"Date,Time,{HEAD}", "{t:%F,%I:%M %p},{v}").replace("AM", "a").replace("PM", "p"), HOURLY),
    "weeks": (wide(f"week,{HEAD}", "{t:%G-W%V},{v}", _WEEKLY), _WEEKLY),
    "year and week": (long("REGION,YEAR,WEEK,rate", "{s},{t:%G,%V},{v}", table=_WEEKLY), _WEEKLY),
    "quarters": (wide(f"period,{HEAD}", "{t.year}-Q{t.quarter},{v}", _MONTHLY[::3]), _MONTHLY[::3]),
    "months in digits": (long("station,month,value", "{s},{t:%Y%m},{v}", table=_MONTHLY), _MONTHLY),
    "a logger's array": (wide("", "101,{t:%Y,%j},{t.hour}00,{v}"), NUMBERED),
    "days and a clock": (long("TurbID,Day,Tmstamp,power", "{s},{t.day},{t:%H:%M},{v}", table=IDS, by_sensor=True), at(T - pd.Timestamp("2021-02-28"), IDS)),
    "a clock for each sensor": (long("sensor,time,value", "{s},{t:%H:%M},{v}", table=HOURLY[:24], by_sensor=True), at(T[:24] - T[0])),
    "the day twice, and the hour": (wide("Town\n 40.05 -88.37 213 m version 1", " {t:%Y %j %m %d %H %M} {x[3]:.3f} {x[0]} {x[1]} {x[2]}", _MINUTES.assign(h=np.arange(48) / 60)), named(0, 1, 2, table=_MINUTES)),
    "the year last": (wide("", "{t:%d %m %Y %H} {v}", between=" "), NUMBERED),
    "the month first": (wide("", "{t:%m %d %Y} {v}", DAILY, " "), named(0, 1, 2, table=DAILY)),
    "two digits, no header": (wide("", "{t:%y %m %d %H} {v}", between=" "), NUMBERED),
    "whole numbers, no header": (wide("", "{t.year},{t.month},{t.day},{t.hour},{v}", WHOLE), named(0, 1, 2, table=WHOLE)),
    "parts of a date, long": (long("", "{s} {t:%Y %m %d %H %M} {v}"), HOURLY),
    "parts of a date, then ids": (long("", "{t:%Y %m %d %H} {s} {v}", table=named(1, 2, 3)), named(1, 2, 3)),
    "parts in any language": (wide(f"Vuosi,Kk,Pv,Klo,{HEAD}", "{t:%Y,%m,%d,%H:%M},{v}"), HOURLY),
    "parts with no year": (wide(f"Month,Day,Hour,{HEAD}", "{t:%m,%d,%H},{v}"), at(T - pd.DateOffset(years=20))),
    "hhmm under a zone": (wide(f"Year,DOY,MST,{HEAD}", "{t:%Y,%j},{t.hour}00,{v}"), HOURLY),
    "hhmm in two zones": (wide("", "531 {t:%Y%m%d %H%M %Y%m%d %H}30 {v}", between=" "), NUMBERED),
    "rooms are no clock": (long("date,ref,count", "{t:%F},{s},{v}", table=named(101, 102, 103, table=DAILY)), named(101, 102, 103, table=DAILY)),
    "an ISO interval": (wide(f"period,{HEAD}", "{t:%FT%T}/{t:%FT%H}:59:00,{v}"), HOURLY),
    "colons throughout": (wide(f"Date,Time,{HEAD}", "{t:%d:%m:%Y,%T}:000,{v}"), HOURLY),
    "the time of a gust": (wide(f"Date,{HEAD},Time of maximum gust", "{t:%F},{v},13:{k:02}", DAILY), DAILY),
    "uneven steps": (wide(f"Physical Time (s),{HEAD}", "{t},{v}", _UNEVEN), _UNEVEN),
    "uneven steps, no header": (wide("# Probe 0 (0 0 0)\n# Probe 2 (2 0 0)", "{t} {v}", _UNEVEN, " "), named(0, 1, 2, table=_UNEVEN)),
    "seconds since 1970, long": (long("", "16155{k:03}00,{s},{v}", table=IDS), at(1_615_500_000 + 100 * np.arange(48), IDS)),
    "a zone's name": (wide(f"time,{HEAD}", "{t:%FT%T%z}[Europe/Berlin],{v}", _SUMMER), _SUMMER),
    "as a browser writes": (wide(f"time,{HEAD}", "{t:%a %b %d %Y %T GMT%z} (Central European Time),{v}", _SUMMER), _SUMMER),
    "as databases write": (wide(f"time,{HEAD}", "{t:%d-%b-%y %I.%M.%S.000 %p},{v}"), HOURLY),
    "a colon after the date": (wide(f"time,{HEAD}", "{t:%d%b%Y:%T},{v}"), HOURLY),
    "the clock first": (wide(f"time,{HEAD}", "{t:%H:%M %d/%m/%Y},{v}"), HOURLY),
    "Uhr": (wide(f"Datum,Uhrzeit,{HEAD}", "{t:%d.%m.%Y,%H:%M} Uhr,{v}"), HOURLY),
    "year and day in digits": (wide(f"YYYYDDD,{HEAD}", "{t:%Y%j},{v}", DAILY), DAILY),
    "days and hours": (wide(f"DOY,Hour,{HEAD}", "{t:%j},{t.hour},{v}"), _BY_DAY_OF_YEAR),
    "days and hhmm, below figures": (wide("94255,2021,1000,1000,7008", "{t.day_of_year},{t.hour}00,{v}"), named(0, 1, 2, table=_BY_DAY_OF_YEAR)),
    # Columns that are sensors, whatever their names suggest
    **{
        f"a stuck {x}": (wide(f"time,{HEAD},{x}", "{t},{v},7"), HOURLY.assign(**{x: 7}))
        for x in ("meter", "well", "lane", "run", "ms", "weather_code", "Alder_source", "Cd")
    },
    "a dry gauge": (wide("time,Q_1,Q_2,Q_3,Q_4", "{t},{v},0"), named("Q_1", "Q_2", "Q_3").assign(Q_4=0)),
    "a stuck sensor, no header": (wide("", "{t},{v},0"), NUMBERED.assign(**{"3": 0})),
    "twelve sensors by year": (_TWELVE.to_csv(index_label="Year"), _TWELVE),
    "a column dropped, no header": (wide("", "{t},{v}"), named(0, 1, table=HOURLY[NAMES[1:]]), {"drop": "1"}),
    # Columns that are no sensors
    "a meter's number": (wide(f"time,meter,{HEAD}", "{t},4711203,{v}"), HOURLY),
    "a run before the time": (wide(f"run,time,{HEAD}", "1,{t},{v}"), HOURLY),
    "no milliseconds": (wide(f"Date,Time,ms,{HEAD}", "{t:%F,%T},0,{v}"), HOURLY),
    "records that start again": (wide(f"time,RECORD,{HEAD}", "{t},{x[3]},{x[0]},{x[1]},{x[2]}", HOURLY.assign(n=np.arange(48) % 31)), HOURLY),
    "the time in other counts": (wide(f"time,unix,serial day,{HEAD}", "{t},{x[3]:.0f},{x[4]:.5f},{x[0]},{x[1]},{x[2]}", HOURLY.assign(u=1615593600 + 3600 * np.arange(48), d=44268 + np.arange(48) / 24)), HOURLY),
    "a name twice, dropped": (wide(f"time,x,{HEAD},x", "{t},(1),{v},(2)"), HOURLY, {"drop": "x"}),
    "whole hours": (wide("LOCATION,Town,-,41.98,-87.92,201.0\nGROUND,1,.5,,,,1.8,2.0,3.1,4.4,5.2\nPERIODS,1,1,Data,Sunday", "{t:%Y,%m,%d,%H},60,?9E0?,{v}"), NUMBERED),
    "tallies": (wide(f"time,{HEAD},# Lane Points,% Observed", "{t},{v},2,{k}"), HOURLY),
    "qualifiers": (wide('7253,"TOWN",IL,-6.0,41.9,-87.9,201\nDate,Time,Alder,Alder source,Birch,Birch uncert (%),Cedar', "{t:%m/%d/%Y,%H:%M},{x[0]},{t.day},{x[1]},{k},{x[2]}"), HOURLY),
    "events that never came": (wide(f"#,Date-Time,{HEAD},Button Down,End of File", "{k},{t},{v},,"), HOURLY),
    "a heat pump's source": (wide("time,T,T source,Cedar", "{t},{v}"), named("T", "T source", "Cedar")),
    "a silent sensor stays": (wide(f"time,{HEAD},Dogwood", "{t},{v},"), HOURLY.assign(Dogwood=np.nan)),
    "a solver's own": (wide('("Time Step" "flow-time" "delta-time" "Alder" "Birch" "Cedar")', "{k} {t} 0.25 {v}", RUN, " "), at(range(48))),
    "an address and a version": (wide(f"time,address,firmware,{HEAD}", "{t},68:c6:3a,6.01,{v}"), HOURLY),
    "no ids at all": (wide(f"sensor_id,time,{HEAD}", ",{t},{v}"), HOURLY),
    "phases of one series": (in_sequence("time,phase,value", "{t},{s},{v}"), JOINED),
    "spells of one series": (in_sequence("time,what,value", "{t},{s},{v}").replace("Alder", "before").replace("Birch", "during").replace("Cedar", "after"), JOINED),
    "settings of one series": (in_sequence("time,dial,value", "{t},{j}0,{v}"), JOINED.assign(dial=np.arange(48) // 16 * 10)[["dial", "value"]]),
    "the day again": (wide(f"time,Jul,{HEAD}", "{t},{t:%j},{v}"), HOURLY),
    "a decimal year": (wide(f"year,month,decimal date,{HEAD}", "{t:%Y,%m},{x[3]},{x[0]},{x[1]},{x[2]}", _MONTHLY.assign(y=2001.04 + np.arange(48) / 12)), _MONTHLY),
    "ids and flags": (wide("STAID,SOUID,DATE,Alder,Q_TG", "1,35381,{t:%F %T},{v},0", _ALDER), _ALDER),
    "no position": (wide(f"time,{HEAD},latitude,longitude,status", "{t},{v},,,"), HOURLY),
    "a run's late start": (wide(f"x-axis,{HEAD}", "{t},{v}", _LATE), _LATE),
    "a logger's id": (wide(f"time,Logger ID,{HEAD}", "{t},4711,{v}"), HOURLY),
    "its position": (wide(f"time,latitude,longitude,{HEAD}", "{t},47.5,8.25,{v}"), HOURLY),
    "entry numbers": (wide(f"created_at,entry_id,{HEAD}", "{t},5{k:02},{v}"), HOURLY),
    "a counter first": (wide(f"Nr.,time,{HEAD}", "7{k:02},{t},{v}"), HOURLY),
    "a counter second": (wide("", "{t},{k},{v}"), NUMBERED),
    "a run's time": (wide("", "{t:.4e} {v}", RUN, " "), named(0, 1, 2, table=RUN)),
    "words that change": (
        wide(f"time,{HEAD},sky,weekday", "{t},{v},c{x[0]:.0f},{t:%a}", DAILY),
        DAILY,
    ),
    # Headers
    **{
        f"names after {x}": (wide(f"{x} time Alder Birch Cedar", "{t} {v}", RUN, " "), RUN)
        for x in ("##", "//", "# Columns:", "#! FIELDS")
    },
    "units below commented names": (wide("#YY MM DD hh Alder Birch Cedar\n#yr mo dy hr s - m", "{t:%Y %m %d %H} {v}", between=" "), HOURLY),
    "a stamp in a title": (wide("Logger 5\nTimestamp 2021/03/13 00:00:00 first sample", "{t:%Y/%m/%d %T} {v}", between=" "), NUMBERED),
    "figures for each channel": (wide("Logger\nS01%8.2f" + "\n1 2 7355 3888 Degrees_C" * 3, "{v}", between=" "), named(0, 1, 2, table=at(range(48)))),
    "savetxt": (wide("# time Alder Birch Cedar", "{t} {v}", RUN, " "), RUN),
    "savetxt, commas": (wide(f"# made by a solver\n# t,{HEAD}", "{t},{v}", RUN), RUN),
    "hash and tabs": (
        wide("# Forces\n#\n# Time  \tAlder\tBirch\tCedar", "{t}\t{v}", RUN, "\t"),
        RUN,
    ),
    "probes above time": (
        wide(
            "# Probe 0 (0 0 1)\n# Probe 1 (0 0 2)\n# Probe 2 (0 0 3)\n#  Probe  0  1  2\n#  Time",
            "  {t}  {v}",
            RUN,
            "  ",
        ),
        named(0, 1, 2, table=RUN),
    ),
    "per cent comments": (
        wide(
            "% Model: a.mph\n% Table: probes\n% Time (s)    Alder    Birch    Cedar",
            "{t}   {v}",
            RUN,
            "   ",
        ),
        RUN,
    ),
    "units after spaces": (wide("Time [s] Alder Birch Cedar", "{t} {v}", RUN, " "), RUN),
    "a banner": (
        wide(
            f"-BEGIN HEADER-\nDates (month/day/year): 03/13/2021 through 04/29/2021\nMissing: -999\n-END HEADER-\nYEAR,DOY,{HEAD}",
            "{t:%Y,%j},{v}",
            DAILY,
        ),
        DAILY,
    ),
    "positions in the header": (
        wide(
            f"Station,{HEAD}\nLatitude,47.1,47.2,47.3\nLongitude,8.1,8.2,8.3\nHeight,400,410,420",
            "{t},{v}",
        ),
        HOURLY,
    ),
    "names over one variable": (
        wide(f",{HEAD}\ntime,pm10,pm10,pm10\n,ug/m3,ug/m3,ug/m3", "{t},{v}"),
        HOURLY,
    ),
    "value and status": (
        hour_ending(
            wide(
                "Hourly data\nAll times GMT\n,,Alder,,Birch,,Cedar,\nDate,Time,Ozone,Status,Ozone,Status,Ozone,Status",
                "{t:%d-%m-%Y,%H:%M:%S},{v},V ugm-3",
                ENDING,
                ",V ugm-3,",
            )
        ),
        ENDING,
    ),
    "two levels from pandas": (
        pd.concat({"t": HOURLY, "rh": WHOLE}, axis=1).to_csv(),
        HOURLY,
        {"variable": "t"},
    ),
    "a variable in the names": (
        HOURLY.add_suffix("_t").join(WHOLE.add_suffix("_rh")).to_csv(),
        HOURLY,
        {"variable": "t"},
    ),
    "an event in the first row": (
        wide(f"Site 4\nn,day,{HEAD},event", "{k},{t:%Y%m%d},{v},", DAILY).replace(
            ",\n", ",Started\n", 1
        ),
        DAILY,
    ),
    "units in cells": (
        wide("Time;Alder;Birch;Cedar", "{t};{v} µg/m³", between=" %;").replace(".", ","),
        HOURLY,
    ),
    "after serial numbers": (wide(f"Serial_number:\n2034\nUNIT: m\nDate,Time,{HEAD}", "{t:%Y/%m/%d,%I:%M:%S %p},{v}"), HOURLY),
    "after a table of sites": (long("location_id,latitude,longitude,zone\n0,52.5,13.4,GMT\n1,52.6,13.5,GMT\n2,52.7,13.6,GMT\n\nlocation_id,time,t", "{j},{t},{v}"), NUMBERED),
    "after a period": (wide("Namn;Nummer\nA;188790\n\nFrom;To;Height;Lat\n2008-03-01;2021-06-01;392.2;68.3\n\nDatum;Tid (UTC);Alder;Kvalitet;;Comment", "{t:%F;%T};{v};G", _ALDER), _ALDER),
    "three rows": (wide(",Alder,,Birch\ntime,t,t,t\n,a,b,a", "{t},{v}"), named("Alder t a", "Alder t b", "Birch t a")),
    "names in brackets": (wide('"report"\n("Time Step" "Alder" "Birch" "Cedar" "flow-time")', "{k} {v} {t}", RUN, " "), at(range(48))),
    "a list of variables": (wide('TITLE = "probes"\nVARIABLES = "t" "Alder" "Birch" "Cedar"\nZONE T="a", I=48, F=POINT', "{t} {v}", RUN, " "), RUN),
    "positions above probes": (wide("#  x  0.1  0.2  0.3\n#  y  0  0  0\n#  Time", "  {t}  {v}", RUN, "  "), named(0, 1, 2, table=RUN)),
    "vectors": (wide("# Probe 0 (0 0 1)\n#  Time", " {t}  (1 {x[0]} 0) (2 {x[1]} 0) (3 {x[2]} 0)", RUN), named(0, 1, 2, table=RUN), {"variable": "y"}),
    "Fortran's exponents": (wide("", "{t:.4E} {x[0]:.4E} {x[1]:.4E} {x[2]:.4E}", RUN).replace("E", "D"), named(0, 1, 2, table=RUN)),
    "R's row names": (wide(HEAD, "{t},{v}"), HOURLY),
    "one name for date and time": (wide("time Alder Birch Cedar", "{t} {v}", between=" "), HOURLY),
    "after a calibration": (_PREAMBLE + wide("", "{t:%Y/%m/%d %T} {v}", between=" "), NUMBERED),
    "after counts and figures": (wide("9, 1001\nA mission\n2021, 03, 13, 2021, 04, 01\n3\n1, 1, 1\nAlder, ppb\nStart, Alder, Birch, Cedar", "{t}, {v}", RUN), RUN),
    "keys and values": (wide("Latitude,51.7,Longitude,-1.2\nElevation,63,Unit,C", "{t},{v}"), NUMBERED),
    "keys in two parts": (wide("file,made,2021-06-01\nstation,name,Town\ndata,kind,flow\ndata,unit,m3/s", "{t},{v}", _ALDER), named(0, table=_ALDER)),
    "prose, and footnotes": (wide("Town\nEstimated data is marked with a * after the value.\nSunshine from an automatic sensor has a # after it.\nyyyy mm Alder Birch Cedar\n degC degC days", "{t:%Y %m} {v}", _MONTHLY, " ").replace(".7 ", ".7* ").replace(".1\n", ".1#\n").rstrip() + " Provisional", _MONTHLY),
    "points in the names": (wide("% Time (s)    T (K), Point: (0, 1) T (K), Point: (0, 2) T (K), Point: (0, 3)", "{t}   {v}", RUN, "   "), named(*(f"T (K), Point: (0, {k})" for k in (1, 2, 3)), table=RUN)),
    "R's rows, from any number": (wide(f"date,{HEAD}", "14{k:02},{t},{v}"), HOURLY),
    "a depth among the names": (wide("Site North\nUnit C\ntime air 0.5 b)", "{t:%FT%T} {v}", between=" "), named("air", 0.5, "b)")),
    "one name twice": (wide("time,Temp,Temp,Temp (2)", "{t},{v}"), named("Temp", "Temp (3)", "Temp (2)")),
    # Cells
    "blanks in aligned columns": (wide("time Alder Birch Cedar", "{t:%FT%T} {x[0]:6} {x[1]:6} {x[2]:6}", GAPPY).replace("nan", "   "), GAPPY),
    "letters at the end": (wide("", "{t:%Y/%m/%d %H:%M} {v} G M", _ALDER), named(0, table=_ALDER)),
    "dashes for units": (wide(f"Year,DOY,Hour,{HEAD}\n,-,-,-,-,-", "{t:%Y,%j,%H},{v}"), HOURLY),
    "full width": (wide(f"time,{HEAD}", "{t},{v}").replace("10.0", "\uff11\uff10\uff0e\uff10"), HOURLY),
    "signs apart": (wide(f"time,{HEAD}", "{t},+ {v}", between=",+  "), HOURLY),
    "fillers": (GAPPY.to_csv(na_rep="*****").replace("*****", "///", 1), GAPPY),
    "padded decimals": (wide("time,Alder", '{t},"{x[0]:06.1f}"').replace(".", ","), _ALDER),
    # Long tables
    "annotated, with its range": (long("#datatype,string,dateTime,dateTime,dateTime,double,string\n,result,_start,_stop,_time,_value,host", ",,2021-03-01,2021-04-01,{t},{v},{s}"), HOURLY),
    "numbers about the sites": (long("No,site,ALTI,time,Jul,method,T", "{k},{s},33{j},{t},{t:%j},8{j},{v}"), HOURLY),
    "a name in capitals": (long("time,site,value", "{t},{s},{v}").replace("Birch", "BIRCH", 2), HOURLY),
    "a name once a block": ("site,time,v\n" + "".join(each(lambda s, x: s + wide("", ",{t},{v}", x)).values()), HOURLY),
    "a grid of points": _grid_points(9),
    "weather beside ids": (long("time,sky,ref,count", "{t},c{n:.0e},{s},{v}", table=IDS), IDS),
    "numbered rows, no header": (long("", "{j} {k} {v}", by_sensor=True), named(0, 1, 2, table=at(range(48))), {"time_column": "1"}),
    "numbers as ids": (long("time,zaehlstelle,count", "{t},{s},{v}", table=IDS), IDS),
    "ids and counts": (
        long(
            "time,ref,count",
            "{t},{s},{v:.0f}",
            table=named(17, 4, 230, table=WHOLE),
            by_sensor=True,
        ),
        named(17, 4, 230, table=WHOLE),
    ),
    "a row id first": (
        long(
            "ID,Date_Time,Year,Month,Mdate,Day,Time,Sensor_ID,Sensor_Name,Hourly_Counts",
            "9{n:03},{t:%m/%d/%Y %I:%M:%S %p,%Y,%B,%d,%A,%H},{s},Street {j},{v}",
            table=IDS,
        ),
        IDS,
    ),
    "a region first": (long("region,place,time,value", "North,{s},{t},{v}"), HOURLY),
    "a coarser id first": (long("site,sensor,time,value", "Plant,{s},{t},{v}"), HOURLY),
    "ids in parts": (
        long(
            "State Code,County Code,Site Num,Parameter Name,Date Local,Time Local,Date GMT,Time GMT,Sample Measurement,MDL",
            "06,00{j},0007,Ozone,{t:%F,%H:%M},{t:%F,%H}:30,{v},0.005",
        ),
        named("000 0007", "001 0007", "002 0007"),
        {"variable": "Sample Measurement", "sensor_column": ["County Code", "Site Num"]},
    ),
    "with quality": (
        long(
            "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor",
            "  {s};{t:%Y%m%d%H};  3;  {v};eor",
            table=IDS,
            by_sensor=True,
        ),
        IDS,
    ),
    "long, no header": (
        long("", "{s},{t:%Y%m%d},TMAX,{v},,,S,", "{s},{t:%Y%m%d},TMIN,{w},,,S,", table=DAILY),
        DAILY,
        {"variable": "TMAX"},
    ),
    "grid points": (long("time,lat,lon,sst", "{t},47.5,8.{j}5,{v}"), named("8.05", "8.15", "8.25")),
    "a simulation, long": (
        long("t,node,u", "{t},{s},{v}", table=named(17, 4, 230, table=RUN)),
        named(17, 4, 230, table=RUN),
    ),
    "along a line": (
        long("t,x,u", "{t},0.{j}5,{v}", table=RUN),
        named("0.05", "0.15", "0.25", table=RUN),
    ),
    "annotated": (
        long(
            "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime,double,string,string\n,result,table,_time,_value,_field,host",
            ",,{j},{t},{v},temp,{s}",
            ",,1{j},{t},{w},hum,{s}",
        ),
        HOURLY,
        {"variable": "temp"},
    ),
    "events, any name": (long("when,what,reading", "{t},{s},{v}", lag=7), HOURLY, {"every": "1h"}),
    "events, by sensor": (
        long("when,what,reading", "{t},{s},{v}", lag=7, by_sensor=True),
        HOURLY,
        {"every": "1h"},
    ),
    "events, numbers": (
        long("date time epoch moteid temp", "{t} {k} {s} {v}", table=IDS, lag=9),
        IDS,
        {"every": "1h"},
    ),
    "events, early": (long("time,sensor,value", "{t},{s},{v}", lag=-1), HOURLY, {"every": "1h"}),
    "events, half past": (
        long("time,sensor,value", "{t},{s},{v}", lag=899),
        HOURLY,
        {"every": "1h"},
    ),
    "events with words": (
        long(
            "entity_id,state,last_changed", "{s},{v},{t}", table=GAPPY, lag=7, by_sensor=True
        ).replace("nan", "unavailable")
        + "door,on,2021-03-13 04:10:00\ndoor,off,2021-03-13 04:12:00\n",
        GAPPY,
        {"every": "1h"},
    ),
    "a sensor dropped": (
        long("time,station,value", "{t},{s},{v}"),
        HOURLY[NAMES[:2]],
        {"drop": "Cedar"},
    ),
    # Time across the columns
    "hours across": (
        _across("station,date," + ",".join(f"H{k:02}" for k in range(24)), "{s},{d}"),
        HOURLY,
    ),
    "clocks across": (
        _across("date,meter," + ",".join(f"{k}:00" for k in range(24)), "{d},{s}"),
        HOURLY,
    ),
    "dates across": (
        _row_per_sensor(
            "Province,Country,Lat,Long", ",{s},4{j}.5,8.5", DAILY.index.strftime("%m/%d/%y"), DAILY
        ),
        DAILY,
    ),
    "years across": (
        _row_per_sensor(
            "Country Name,Country Code", "{s},C{j}", map(str, range(1970, 2018)), HOURLY
        ),
        at(range(1970, 2018)),
    ),
    "bare hours across": (_across("site,date," + ",".join(map(str, range(24))), "{s},{d}"), HOURLY),
    "days across": (_DAYS_ACROSS, _SPRING[:30]),
    "steps across": (_row_per_sensor("name", "{s}", [f"t{k}" for k in range(48)], HOURLY), at(range(48))),
    "a solver's times across": (_row_per_sensor("% X,Y", "0.{j}5,0", [f"T (K) @ t={t}" for t in RUN.index], RUN), named("0.05", "0.15", "0.25", table=RUN)),
    # Blocks, and files
    "side by side": (wide("time,Alder,time,Birch,time,Cedar", "{t},{x[0]},{t:%F %H}:05,{x[1]},{t:%F %H}:10,{x[2]}"), HOURLY, {"every": "1h"}),
    "titled blocks": (
        "\n".join(each(lambda s, x: wide(f"Station: {s}\ntime,level", "{t},{v}", x)).values()),
        HOURLY,
    ),
    "commented blocks": (
        "time,level\n" + "".join(each(lambda s, x: wide(f"# {s}", "{t},{v}", x)).values()),
        HOURLY,
    ),
    "blocks under names": ("".join(each(lambda s, x: x.to_csv()).values()), HOURLY),
    "columns in a new order": (HOURLY[:20].to_csv() + HOURLY.iloc[20:, ::-1].to_csv(), HOURLY),
    "a remark among rows": (
        HOURLY[:20].to_csv() + "# restarted\n" + HOURLY[20:].to_csv(header=False),
        HOURLY,
    ),
    "gauges": (
        "".join(
            each(
                lambda s, x: wide(
                    f"#\n# Data for site {s}\nagency_cd\tsite_no\tdatetime\t{s}1_00060\t{s}1_00060_cd\n5s\t15s\t20d\t14n\t10s",
                    f"ORG\t{s}\t{{t}}\t{{v}}\tA",
                    x,
                ),
                IDS,
            ).values()
        ),
        IDS,
    ),
    "a file per sensor": (
        each(lambda s, x: wide("time,rh,pm,state", "{t},5{k},{v},ok", x)),
        HOURLY,
        {"variable": "pm"},
    ),
    "files with their ids": (
        {
            f"export{k}": text
            for k, text in enumerate(
                each(lambda s, x: wide("time,Logger ID,temp", f"{{t}},{s},{{v}}", x), IDS).values()
            )
        },
        IDS,
    ),
    "files with no header": (each(lambda s, x: wide("", "{t},{v}", x)), HOURLY),
    "two exports of one sensor": ({"old": _ALDER[:40].to_csv(), "new": _ALDER[5:].to_csv()}, _ALDER),
    "a file per sensor and day": (
        {f"{s}_{d}": x.rename("level").to_csv() for d, s, x in _BY_DAY},
        HOURLY,
    ),
    "a file per parameter": (
        {
            x: long("time,site,parameter,value", f"{{t}},{{s}},{x},{{{y}}}")
            for x, y in (("no2", "v"), ("o3", "w"))
        },
        HOURLY,
        {"variable": "no2"},
    ),
}

# The reader stops at these. Each has the tables that the options in its message give, in their order.
STOP = {
    "a parameter": (
        long("time,site,parameter,unit,value", "{t},{s},no2,ppb,{v}", "{t},{s},o3,ppm,{w}"),
        [HOURLY],
    ),
    "a parameter, any name": (
        long("time,site,stof,value", "{t},{s},no2,{v}", "{t},{s},o3,{w}"),
        [
            HOURLY,
            pd.concat(
                {f"{s} {x}": HOURLY[s] + y for s in NAMES for x, y in (("no2", 0), ("o3", 100))},
                axis=1,
            ),
        ],
    ),
    "a parameter beside sensors": (_BY_TYPE, [HOURLY, pd.DataFrame({"no2": HOURLY.Alder, "o3": WHOLE.Alder})]),
    "a row per position": (_row_per_sensor("x,y", "0.{j}5,0", [f"u{k}" for k in range(48)], HOURLY), [named("0.05", "0.15", "0.25", table=at(range(48)))]),
    "parameter codes": (
        long("time,site,Parameter Code,value,MDL", "{t},{s},42602,{v},1", "{t},{s},44201,{w},2"),
        [HOURLY],
    ),
    "a parameter between times": (
        long("time,site,kind,value", "{t},{s},no2,{v}", "{t:%F %H}:30:00,{s},o3,{w}"),
        [HOURLY],
    ),
    "variables beside ids": (long("time,ref,temp,rh", "{t},{s},{v},{w}", table=IDS), [IDS]),
    "two ids": (
        long("time,station,device,value", "{t},{s},D{j},{v}")
        .replace("00:00:00,Alder,D0", "00:00:00,Alder,D9")
        .replace("00:00:00,Birch,D1", "00:00:00,Birch,D0")
        .replace("D9", "D1"),
        [
            HOURLY,
            named(
                "D1",
                "D0",
                "D2",
                table=HOURLY.assign(
                    Alder=HOURLY.Birch.where(T.hour > 0, HOURLY.Alder),
                    Birch=HOURLY.Alder.where(T.hour > 0, HOURLY.Birch),
                ),
            ),
        ],
    ),
    "hours or sensors": (
        wide("date,q,load", "{t:%F},{t.hour},{x[0]}"),
        [
            named("load", table=HOURLY[["Alder"]]),
            named(
                *range(24), table=at(T[::24], pd.DataFrame(HOURLY.Alder.to_numpy().reshape(2, 24)))
            ),
        ],
    ),
    "hours after the parts of a date": (wide("year,month,day,q,load", "{t:%Y,%m,%d},{t.hour},{x[0]}"), [named("load", table=_ALDER), None]),
    "numbers in sequence": (in_sequence("time,ref,value", "{t},10{j},{v}"), [named(100, 101, 102, table=SPELLS), JOINED]),
    "stations in sequence, no jump": (_ALDER.assign(what=np.repeat(["site a", "site b", "site c"], 16)).to_csv(), [named("site a", "site b", "site c", table=SPELLS.mask(SPELLS.notna(), HOURLY.Alder, axis=0)), _ALDER]),
    "a parameter after another": (long("time,site,gas,value", "{t},{s},no2,{v}", table=HOURLY[:24]) + long("", "{t},{s},o3,{w}", table=HOURLY[24:]), [HOURLY[:24], pd.concat([HOURLY[:24], HOURLY[24:] + 100])]),
    "flags with no header": (wide("", "{t},{v},0", between=",0,"), [NUMBERED, named(*range(6), table=HOURLY.assign(a=0, b=0, c=0).iloc[:, [0, 3, 1, 4, 2, 5]])]),
    "a position with no header": (wide("", "{t},-102.81,31.62,{v}"), [NUMBERED, named(*range(5), table=HOURLY.assign(x=-102.81, y=31.62).iloc[:, [3, 4, 0, 1, 2]])]),
    "long rows with names": (_row_per_sensor("", "{s}", [], HOURLY).lstrip(), [at(range(48)), named(*range(48), table=at(range(3), HOURLY.T))]),
    "a title as wide as the rows": (wide("Logger,CR1000,12.5,3", "{t},{v}"), [NUMBERED, named("CR1000", 12.5, 3)]),
    "a row per year": (" 2001 2004\n" + _YEARS.replace("Alder", "").partition("Birch")[0] + " -99.99\n An index\n", [named("value", table=_MONTHLY[["Alder"]]), None]),
    "a row per year, or sensors": (_ALDER_BY_YEAR.to_csv(header=[*range(1, 13)], index_label="Year"), [named("value", table=_MONTHLY[["Alder"]]), named(*range(1, 13), table=_ALDER_BY_YEAR)]),
    "a row per station and year": (_YEARS, [_MONTHLY]),
    "flagged readings": (HOURLY.astype(str).mask(GAPPY.isna(), HOURLY.astype(str) + "E").to_csv(), [HOURLY, GAPPY]),
    "limits": (HOURLY.astype(str).mask(GAPPY.isna(), "<" + HOURLY.astype(str)).to_csv(), [HOURLY]),
    "a mark throughout": (GAPPY.assign(Tide=99.0).to_csv(na_rep="999"), [GAPPY.assign(Tide=np.nan), None]),
    "a mark behind another": (GAPPY.to_csv(na_rep="-200").replace("-200", "-9900", 1), [GAPPY, None]),
    "a finer time of day": (wide(f"date,{HEAD},time of peak", "{t:%F},{v},{t:%H:%M}"), [HOURLY]),
    "a finer time": (wide(f"date,logged,{HEAD}", "{t:%F},{t},{v}"), [HOURLY]),
    "files of two variables": (each(lambda s, x: wide("time,rh,pm", "{t},5{k},{v}", x)), [HOURLY]),
    "files of two parameters": (
        {
            x: long("time,site,parameter,value", f"{{t}},{{s}},{x},{{{y}}}")
            for x, y in (("no2", "v"), ("o3", "w"))
        },
        [HOURLY],
    ),
    "a row per sensor": (
        _row_per_sensor("station,lat,lon", "{s},4{j}.5,8.5", map(str, range(48)), HOURLY),
        [at(range(48))],
    ),
    **{
        f"the mark {x}": (GAPPY.to_csv(na_rep=x), [GAPPY, GAPPY.fillna(float(x))])
        for x in ("-200", "99.00", "-127", "6999", "-11111", "-9.99", "6553.5", "32766", "-250")
    },
    "two marks": (GAPPY.to_csv(na_rep="999").replace("999", "-99", 1), [GAPPY, None]),
    "two words": (GAPPY.to_csv(na_rep="ERR").replace("ERR", "Calib", 1), [GAPPY]),
    "a mark that another reads": (
        GAPPY.assign(Cedar=np.arange(48) % 7 + 96.0).to_csv(na_rep="99.0"),
        [GAPPY.assign(Cedar=np.arange(48) % 7 + 96.0), None],
    ),
}
