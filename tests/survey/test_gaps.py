import pandas as pd


def test_an_absent_domain_with_a_fixed_offset_is_imputed(read, cells):
    cells["offset"] = cells.groupby("domain")["offset"].transform("first")
    survey = read(cells.drop(index=6))
    added = survey.table[survey.table["row"] == 0].squeeze()
    assert added[["domain", "region", "period", "n", "offset"]].tolist() == [
        "Aval",
        "North",
        "2014-02",
        0,
        41000,
    ]
    assert pd.isna(added["estimate"])
    assert added["predictor:synthetic_rate"] == 0.03
    assert "Aval is absent from 2014-02" in survey.warnings[0]


def test_an_absent_domain_whose_offset_is_unknown_is_reported(read, cells):
    cells = pd.concat([cells, cells.loc[6:].assign(period="2014-03").rename(index=lambda row: row + 4)])
    placeholder = cells.copy()
    placeholder.loc[6, ["estimate", "se", "n", "offset", "synthetic_rate"]] = ""
    for table in (cells.drop(index=6), placeholder):
        survey = read(table)
        assert len(survey.table) == 11
        assert "Aval is absent from 2014-02. With no offset" in survey.warnings[-1]


def test_periods_with_no_rows_are_reported(read, text):
    assert "no rows for 2 months" in read(text.replace("2014-02", "2014-04")).warnings[0]
