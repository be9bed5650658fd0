package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// series is one figure from each round, or a sample of latencies.
type series []float64

func (s series) quantile(q float64) float64 {
	if len(s) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(s))[min(len(s)-1, int(q*float64(len(s))))]
}

func (s series) median() float64 { return s.quantile(0.5) }

// over returns the ratio within each round.
func (s series) over(other series) (ratios series) {
	for i := range s {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}

func (s series) times(factor float64) (scaled series) {
	for _, value := range s {
		scaled = append(scaled, value*factor)
	}
	return scaled
}

// String is the median with the quartiles.
func (s series) String() string {
	return fmt.Sprintf("%.2f (%.2f to %.2f)", s.median(), s.quantile(0.25), s.quantile(0.75))
}

// medianWithin is the median with its 95% confidence interval, whatever the distribution.
func (s series) medianWithin() string {
	reach := min(0.5, 0.98/math.Sqrt(float64(len(s))))
	return fmt.Sprintf("%.2f (%.2f to %.2f)", s.median(), s.quantile(0.5-reach), s.quantile(0.5+reach))
}

func header(columns ...string) {
	fmt.Printf("| %s |\n|%s\n", strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
}

func row(format string, args ...any) { fmt.Printf("| "+format+" |\n", args...) }
