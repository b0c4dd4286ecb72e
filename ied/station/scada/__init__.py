"""Serves each line's last fault and its health to a control centre. See docs/scada.md."""
