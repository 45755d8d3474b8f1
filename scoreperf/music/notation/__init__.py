"""MusicXML, MEI, kern and ABC. A reader gives a sheet of bars, which is played out. Private."""
