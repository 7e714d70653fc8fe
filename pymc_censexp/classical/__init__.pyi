from .hamelin import compromise_loc as compromise_loc
from .hamelin import plug_in_band as plug_in_band
from .hamelin import raw_proportion as raw_proportion
