"""The one path from a recording to a score: `observe`, the splitters and `cross_predict`."""
