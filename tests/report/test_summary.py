import lavpy


def test_long_names_and_large_numbers_widen_the_table_and_are_not_cut(hs):
    fit = lavpy.sem("a_long_name_for_a_factor =~ x1 + a_long_label*x2 + x3; big := 1e7*a_long_label", hs)
    text = str(fit.summary(ci=True))
    assert "x2 (a_long_label)" in " ".join(text.split())
    rows = [line for line in text.splitlines() if line.startswith(("    ", "   ."))]
    assert len({len(row) for row in rows}) == 1


def test_no_standard_errors(hs):
    text = str(lavpy.sem("x1 ~ x2", hs, se="none").summary(ci=True))
    assert "Estimate\n" in text
    assert "Std.Err" not in text


def test_rbm_mentions_meanstructure_only_when_it_is_off(hs):
    fit = lavpy.sem("x1 ~ x2", hs, estimator="eRBM")
    assert "meanstructure=True" in str(fit.summary())
    assert "meanstructure=True" not in str(fit.update(meanstructure=True).summary())
