"""The IEC 61850 model of a line, which the bridge's GOOSE and the station's MMS server share."""
