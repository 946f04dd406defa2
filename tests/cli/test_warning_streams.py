import os
from dataclasses import replace

import pytest
from case_builder import write_case

from mreit_fenicsx import read_case
from mreit_fenicsx.cli.ranks import announce


@pytest.mark.parametrize("apart", [True, False])
def test_a_warning_reaches_standard_error_unless_the_summary_goes_there(tmp_path, capfd, apart):
    scan, saved = replace(read_case(write_case(tmp_path)), warnings=("Check current_mA.",)), os.dup(2)
    os.dup2(saved if apart else 1, 2)
    try:
        announce(scan, tmp_path)
    finally:
        os.dup2(saved, 2)
        os.close(saved)
    out, err = capfd.readouterr()
    assert out.count("Check current_mA.") == 1
    assert err == "mreit: warning: Check current_mA.\n" * apart
