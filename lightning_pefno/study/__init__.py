"""Studies: sets of runs that ``pefno compare`` trains, scores and reports side by side."""
