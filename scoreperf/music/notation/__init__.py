"""MusicXML, MEI and kern. Each reader gives a sheet of bars, which is then played out. Private."""
