package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/sessiond/sessiond/session"
)

// print writes the value as JSON if asked, and otherwise the rows as a table.
func (o operator) print(value any, rows ...[]string) error {
	if o.Bool("json") {
		return json.NewEncoder(o.out).Encode(value)
	}
	table := tabwriter.NewWriter(o.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = printable(row[i])
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(row, "\t"), "\t"))
	}
	return table.Flush()
}

func (o operator) say(value any, format string, args ...any) error {
	return o.print(value, []string{fmt.Sprintf(format, args...)})
}

// sayWith adds warnings to the sentence, or to the JSON.
func (o operator) sayWith(warnings []string, value map[string]any, format string, args ...any) error {
	if len(warnings) > 0 {
		value["warnings"] = warnings
	}
	return o.say(value, "%s", strings.Join(append([]string{fmt.Sprintf(format, args...)}, warnings...), " "))
}

// printable spells out what a terminal would obey: escapes, line breaks and
// changes of direction.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return out.String()
}

func when(t session.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// details joins the pairs of a name and a value that have a value.
func details(pairs ...string) string {
	var parts []string
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			parts = append(parts, pair[0]+" "+pair[1])
		}
	}
	return strings.Join(parts, ", ")
}
