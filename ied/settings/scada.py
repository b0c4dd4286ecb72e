"""The tables `[dnp3]` and `[mms]`. See docs/scada.md."""

from detectors.table import Table


class Dnp3Settings(Table):
    listen: str = "127.0.0.1:20000"


class MmsSettings(Table):
    listen: str = "127.0.0.1:102"
