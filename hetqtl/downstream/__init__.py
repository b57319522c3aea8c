"""The commands that follow a scan. Each is a job on a finished run's loci and its inputs."""
