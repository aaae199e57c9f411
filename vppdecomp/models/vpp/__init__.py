"""A virtual power plant that bids in the day-ahead market (Zhou et al., doi 10.1049/iet-gtd.2015.0103)."""
