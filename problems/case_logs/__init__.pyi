from ._arrivals import ArrivalRates as ArrivalRates
from ._arrivals import arrival_rates as arrival_rates
from ._backtest import Backtest as Backtest
from ._backtest import backtest as backtest
from ._log import CaseLog as CaseLog
from ._log import read_log as read_log
