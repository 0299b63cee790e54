"""Every figure and table of the four studies is made, or declared with its reason."""

import figure_index
import pandas as pd


def test_the_index_is_todays():
    assert figure_index.PAGE.read_text(encoding="utf-8") == figure_index.page()


def test_a_range_stands_for_each_of_its_items():
    assert figure_index.items("Figs 1-3 and 7") == ["Fig. 1", "Fig. 2", "Fig. 3", "Fig. 7"]


def test_each_item_of_the_studies_is_made_or_declared(shared):
    wanted = pd.read_csv(shared / "methods" / "figures.csv")
    for study, own in wanted.groupby("study"):
        assert not set(own["item"].str.removesuffix(" table")) - set(figure_index.index(study))
