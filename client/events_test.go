package client

import (
	"strings"
	"testing"
)

func FuzzParseFrames(f *testing.F) {
	f.Add(": connected\nid: 1-0\n\nid: 2-0\nevent: reset\ndata: {\"type\":\"reset\"}\n\nid: 3-0\ndata: {")
	f.Fuzz(func(t *testing.T, stream string) {
		frames, failures := 0, 0
		for _, err := range parseFrames(strings.NewReader(stream)) {
			if frames++; err != nil {
				failures++
			}
		}
		// A frame counts only once its blank line has arrived.
		if failures != 1 || frames-1 > strings.Count(stream+"\n", "\n") {
			t.Fatalf("%d frames and %d errors", frames-1, failures)
		}
	})
}
