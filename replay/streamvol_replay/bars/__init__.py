"""Files and frames of bars, read with the tick reader's formats, times and symbols."""
