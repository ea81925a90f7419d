import pytest

from parser.chart import FactoredCFG, SentCFG
from tests.chart.grammars import Kind
from tests.chart.support import (
    CPU_SETTINGS,
    FLOAT32_SETTINGS,
    as_param,
)


@pytest.fixture(
    params=[
        as_param(Kind(chart, setting), setting, f"{chart.__name__}-")
        for chart in (SentCFG, FactoredCFG)
        for setting in CPU_SETTINGS + FLOAT32_SETTINGS
        if setting.backend in chart._BACKENDS
    ]
)
def cfg(request):
    with request.param.setting.applied():
        yield request.param
