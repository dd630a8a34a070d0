"""Records as engineers and clinicians keep them. Each gives the right reading, or a question."""

import pytest

from bbsjax.readers.reader import read_column

# In each of these the times are 120, 340, 95 and 410, and the second and last are censored.
CENSORED = {
    "fatigue log": ("Specimen,Cycles,Remarks\n1,120,\n2,340,run-out\n3,95,\n4,410,Run out\n", {}),
    "vital status": (
        "ID,Months,Vital status\n1007,120,Dead\n1012,340,Alive\n1013,95,DEAD\n1020,410,alive\n",
        {},
    ),
    "follow-up": ("days,outcome\n120,died\n340,lost to follow-up\n95,died\n410,withdrawn\n", {}),
    "letters": ("weeks\tstatus\n120\tD\n340\tA\n95\tD\n410\tA\n", {}),
    "legend": ('time,"Status (0 = failed, 1 = suspended)"\n120,0\n340,1\n95,0\n410,1\n', {}),
    "yes or no": ("Hours;Failed (Y/N)\n120;Y\n340;N\n95;Y\n410;N\n", {}),
    "R's logicals": ('"","time","dead"\n"1",120,TRUE\n"2",340,FALSE\n"3",95,TRUE\n"4",410,FALSE\n', {}),
    "T and F": ("time,failed\n120,T\n340,F\n95,T\n410,F\n", {"event": "failed"}),
    "ticks": ("km,Suspended\n120,\n340,x\n95,\n410,X\n", {}),
    "negation": ("hours,result\n120,failed\n340,did not fail\n95,failed\n410,No failure\n", {}),
    "German": ("Probe;Lastspiele;Ergebnis\nP1;120;Bruch\nP2;340;Durchläufer\nP3;95;Bruch\nP4;410;Durchläufer\n", {}),
    "a textbook's list": ("120, 340+, 95, 410+\n", {}),
    "asterisks": ("Remission times\n120 340*\n95 410*\n", {"wanted": "all"}),
    "words on values": ("life\n120\n340 (runout)\n95\n410 runout\n", {}),
    "units and marks": ("age\n120 h\n>340 h\n95 h\n410 h+\n", {}),
    "a unit column": ("life,unit,state\n5,days,F\n340,hours,S\n95,hours,F\n410,h,S\n", {}),
    "either column": ("id,time to failure,suspension time\n1,120,\n2,,340\n3,95,\n4,,410\n", {}),
    "modes": ("hours,failure mode\n120,seal\n340,\n95,shaft\n410,\n", {"failure": "seal,shaft"}),
    "modes and flags": ("hours,mode,failed\n120,seal,1\n340,suspended,0\n95,shaft,1\n410,suspended,0\n", {}),
    "a comorbidity": ("time,heart_failure,DEATH_EVENT\n120,1,1\n340,1,0\n95,0,1\n410,0,0\n", {"wanted": "time"}),
    "units and a total": ("Unit,Life,Failed\n,h,1/0\nA,120,1\nB,340,0\nC,95,1\nD,410,0\nTotal,965,2\n", {}),
    "no header": ("120 F\n340 S\n95 F\n410 S\n", {}),
}


@pytest.mark.parametrize("name", CENSORED)
def test_a_censored_record(name):
    text, options = CENSORED[name]
    column = read_column(text.encode(), **options)
    assert sorted(zip(column.values, column.censored, strict=True)) == [(95, 0), (120, 0), (340, 1), (410, 1)]


# Here all four are exact, and the other columns only resemble a status, counts or lifetimes.
COMPLETE = {
    "a column named sample": ("sample,tested\n120,2021-03-01\n340,2021-03-04\n95,2021-04-11\n410,2021-05-02\n", None),
    "a ratio": ("stress,ratio\n120,1:10\n340,1:20\n95,1:10\n410,1:20\n", None),
    "a duration as a name": ("24 h\n120\n340\n95\n410\n", None),
    "labels": ("120 S\n340 C\n95 S\n410 C\n", None),
    "sex": ("days,sex\n120,F\n340,M\n95,F\n410,F\n", None),
    "lots": ("hours,lot\n120,F\n340,C\n95,F\n410,C\n", None),
    "flexure or shear": ("load,failure mode\n120,F\n340,S\n95,F\n410,S\n", None),
    "tolerance": ("strength,result\n120,Fail\n340,Pass\n95,Fail\n410,Pass\n", None),
    "modes": ("hours,failure mode\n120,seal\n340,shaft\n95,seal\n410,shaft\n", None),
    "components": ("km,component\n120,suspension\n340,brakes\n95,clutch\n410,brakes\n", None),
    "marriage": ("months,marital status\n120,single\n340,married\n95,single\n410,married\n", None),
    "a comorbidity": ("days,renal failure\n120,1\n340,0\n95,0\n410,1\n", "days"),
    "a covariate": ("time,status,albumin\n5,1,120\n8,0,340\n2,1,95\n9,0,410\n", "albumin"),
    "sides": ("months,side\n120,left\n340,right\n95,left\n410,right\n", None),
    "hertz": ("cycles,frequency\n120,10\n340,10\n95,20\n410,20\n", "cycles"),
    "one of each": ("hours,qty\n120,1\n340,1\n95,1\n410,1\n", "hours"),
    "a time of day": ("time,strength\n08:15,120\n09:40,340\n11:05,95\n14:30,410\n", None),
    "dates": ("tested,hours\n2021-03-01,120\n2021-03-04,340\n2021-04-11,95\n2021-05-02,410\n", None),
    "seconds": ("time\n120 s\n340 s\n95 s\n410 s\n", None),
    "minutes": ("time\n2 min\n340 s\n95 s\n410 s\n", None),
    "megapascals": ("no,strength\n1,120 MPa\n2,340 MPa\n3,95 MPa\n4,410 MPa\n", None),
}


@pytest.mark.parametrize("name", COMPLETE)
def test_a_complete_record(name):
    text, wanted = COMPLETE[name]
    column = read_column(text.encode(), wanted)
    assert (column.values.tolist(), column.censored, column.counts) == ([120, 340, 95, 410], None, None)


UNCLEAR = {
    "censor": ("time,censor\n120,1\n340,0\n95,1\n", None, "--event 'censor' if.*--censored 'censor' if"),
    "a legend both ways": ("time,failed=0\n120,0\n340,1\n95,0\n", None, "--event.*--censored"),
    "competing risks": ("days,status\n120,2\n340,0\n95,1\n", "days", "--failure"),
    "two endpoints": ("days,relapse,death\n120,1,0\n340,0,0\n95,1,1\n", "days", "'relapse', 'death'.*--event"),
    "passed": ("cycles,result\n120,Fail\n340,Pass\n95,Fail\n", None, "--failure.*--event none"),
    "free text": ('hours,notes\n120,crack at weld\n340,"stopped, no failure"\n95,\n', None, "--failure"),
    "no mode": ("hours,failure mode\n120,seal\n340,none\n95,shaft\n", None, "--failure"),
    "a missing status": ("hours,state\n120,F\n340,S\n95,\n", None, "--failure"),
    "lists of one length": ("failures,suspensions\n120,340\n95,410\n", "failures", "--censored 'suspensions'"),
    "a life table": ("month,failed,censored\n1,3,0\n2,0,4\n3,2,1\n", "month", "numbers of failures and of censored"),
    "grouped": ("hours,n\n95,1\n120,1\n340,6\n", "hours", "--count 'n'"),
    "scores": ("x,count\n1,4\n2,9\n3,7\n4,3\n5,1\n", None, "--count 'count'"),
    "miles and kilometres": ("distance,unit\n120,km\n340,miles\n", None, "cannot be converted"),
    "classes": ("hours,count\n0 to 100,4\n100 to 200,7\n200 to 300,2\n", None, "looks like counts"),
    "dates": ("ID,Diagnosed,Last seen\n7,03/01/2020,09/04/2021\n9,05/02/2020,01/01/2022\n", None, "between the dates"),
    "approximate": ("stress,life\n300,about 5 weeks\n320,about 2 weeks\n", None, "--column"),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_an_unclear_record(name):
    text, wanted, message = UNCLEAR[name]
    with pytest.raises(ValueError, match=message):
        read_column(text.encode(), wanted)


def stopped_at_1200(header, failed, survived, last=1200):
    lives = [412, 655, 701, 988, 530, 845, 377, 910, 1100]
    rows = [
        header,
        *(f"{life};{failed}" for life in lives),
        *(f"{t};{survived}" for t in (last, 1200, 1200 + (1200 - last))),
    ]
    return "\n".join(rows).encode()


@pytest.mark.parametrize(
    ("header", "failed", "survived"),
    [
        ("ore;stato", "guasto", "sospeso"),
        ("uren;defect", "ja", "nee"),
        ("hours;still_working", "FALSE", "TRUE"),
        ("Hours;Result", "leak", "end of test"),
        ("km;removal reason", "wear-out", "scheduled"),
    ],
)
def test_unknown_words_that_single_out_the_units_at_the_end_of_a_test_draw_a_question(header, failed, survived):
    text = stopped_at_1200(header, failed, survived)
    with pytest.raises(ValueError, match=f"the status is unclear: column '{header.split(';')[1]}'"):
        read_column(text)
    assert read_column(text, failure=failed).censored.tolist() == [False] * 9 + [True] * 3


def test_a_flag_of_unknown_meaning_beside_lifetimes_gets_a_note():
    (note,) = read_column(stopped_at_1200("weeks;arrest", 1, 0, last=1150), "weeks").notes
    assert "If column 'arrest' marks the failures" in note
    assert not read_column(stopped_at_1200("strength;coated", 1, 0, last=1150), "strength").notes
    assert not read_column(stopped_at_1200("hours;rig", "A", "A")).notes
