"""The order of levels, from their labels."""

import numpy as np
import pandas as pd
import pytest

from almer.data._portfolio.ordering import in_order

SURE = [
    "100K | 250K | 500K | 1M | 2M",
    "500 | 2.5k | 10 k | 1.5 million | 1bn | Unlimited",
    "750k | 1,5 Mio | 2 Mio",
    "<100K | 100-250K | 250K-1M | 1-2M | 2M+",
    "(0,1e+03] | (1e+03,5e+03] | (5e+03,1e+04] | (1e+04,2.5e+05] | (2.5e+05,Inf]",
    "1e-05 | 0.001 | 5 | 2e+03 | 1e+05",
    "(-Inf,-10] | (-10,-2.5] | (-2.5,0] | (0,50] | (50,100] | (100, Inf]",
    "(-inf, 0.0] | (0.0, 18.0] | (18.0, 125.0] | (125.0, inf]",
    "[-∞, 5) | [5, 10) | [10, ∞)",
    "-20--10 | -10 to -5 | \u22125\u20130 | 0-5 | 5-10 | 10+",
    "-10% | -5% | 0% | 7.5% | +10%",
    "$500 | $1,000 | $2,500 | $10,000 | $1,000,000",
    "€ 500 | € 1.125 | € 2.500 | € 10.000",
    "500 € | 1.000 € | 25.000 €",
    "$0-$999 | $1,000-$4,999 | $5,000-$24,999 | $25,000+",
    "($0, $500] | ($500, $1,000] | ($1,000, $10,000]",
    "-$1,000 | -$50 | $0 | $200",
    "CHF 500 | CHF 1'000 | CHF 20'000",
    "EUR 750 | EUR 1 500 | EUR 10 000",
    "₹50,000 | ₹1,00,000 | ₹10,00,000",
    "750 | 1,500 | 20,000",
    "0,5 | 1,25 | 1,5 | 10",
    "0.125 | 1.125 | 2",
    "10 days | 2 weeks | 1 month | 6 months | 1 year | 18 months | 2 years",
    "3M | 6M | 1Y | 18M | 5Y",
    "3M | 6M | 12M",
    "3 mois | 1 an | 2 ans",
    "2 Wochen | 3 Monate | 1 Jahr",
    "0 | 1-5% | 5%-10% | >10 %",
    "under 6 months | 6-12 months | 1-2 years | 2 years or more",
    "<25 | 25 | 26-30 | 31 to 64 | over 64",
    "24 or less | 25-59 | 60 and over",
    "<5 | 5 | >5",
    "18-25 years | 26-64 years | 65+",
    "0-999 cc | 1000-1999 cc | 2000+",
    "1 door | 2 doors | 10 doors",
    "age <25 | age 25-40 | age 40+",
    "Zone 1 | Zone 2 | Zone 10",
    "zone-1 | zone-2 | zone-10",
    "B1 | B2 | B10",
    "1 low | 2 medium | 3 high",
    "1. small | 5. large | 10. huge",
    "01: 100K | 02: 1M | 03: none",
    "2021-11 | 2021-12 | 2022-01",
    "2021Q4 | 2022Q1 | 2022Q2",
    "\uff15 | \uff11\uff10 | 20",
    "1 | 2 | (missing)",
]
UNSURE = [
    "low | medium | high",
    "none | 100K | 1M",
    "500 m | 1 km | 2 miles",
    "50000 | 1 lakh",
    "$100 | €200",
    "12 months | 1 year | 2 years",
    "1000K | 1M | 2M",
    "6 months | 1 | 2",
    "6M | 1 | 2",
    "1 week | 2 | 3",
    "1.125 | 2 | 500",
    "0-100 | 10-20",
    "A1 | A2 | B1",
    "BM-1 | BM0 | BM1",
    "Q1 2022 | Q2 2021",
    "31.03.2021 | 01.01.2022",
    "100/300 | 250/100",
    "$250 | $1,000 | 2% | 5%",
    "250 | 1000 | 2%",
    "11.2023 | 12.2023 | 01.2024",
    "100M | 500M | 1MM",
    "1.9 | 1.10 | 1.11",
    "(20%) | (10%) | (5%)",
]


@pytest.mark.parametrize("written", SURE)
def test_labels_that_show_their_order(written):
    labels = written.split(" | ")
    for seed in range(3):
        shuffled = np.random.default_rng(seed).permutation(labels).tolist()
        assert in_order(shuffled) == (labels, True)


@pytest.mark.parametrize("written", UNSURE)
def test_labels_that_do_not(written):
    labels = written.split(" | ")
    found, sure = in_order(labels)
    assert (sorted(found), sure) == (sorted(labels), False)
    assert in_order(labels[::-1])[0] == found


@pytest.mark.parametrize("seed", range(20))
def test_any_cuts_as_pandas_and_r_write_them(seed):
    rng = np.random.default_rng(seed)
    cuts = rng.choice([-1, 1], 8) * 10 ** rng.uniform(-3, 7, 8)
    cuts = np.unique([-np.inf, *(float(f"{cut:.3g}") for cut in cuts), np.inf])
    bands = pd.IntervalIndex.from_breaks(cuts)
    for write in (str, lambda band: f"({band.left:.3g},{band.right:.3g}]".replace("inf", "Inf")):
        labels = [write(band) for band in bands]
        assert in_order(rng.permutation(labels).tolist()) == (labels, True)
