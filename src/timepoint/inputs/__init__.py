"""Whatever a caller passes, validated once, into `CleanSeries`. Start reading at `validation.py`."""
