"""Getting EEG in: LSL client, recorder, amplifiers, file readers, simulator."""
