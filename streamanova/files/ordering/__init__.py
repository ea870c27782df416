"""From files in any order to one stream in time order."""
