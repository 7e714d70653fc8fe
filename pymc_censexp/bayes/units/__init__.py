"""What a posterior says about single units: their terms, their reruns and their future."""
