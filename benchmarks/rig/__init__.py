"""What the speed benchmarks run on: scripted traffic, Mosquitto and the node as a process."""
