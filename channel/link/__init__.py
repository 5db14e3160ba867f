"""What a link does to packets: loss, delay and capacity, from models, netem options and traces."""
