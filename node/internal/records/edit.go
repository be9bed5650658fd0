package records

import (
	"context"

	"github.com/sessiond/sessiond/internal/store"
)

var errContended = &store.Failure{Cause: "a record kept changing while it was being rewritten"}

// Edit rewrites records as they stand, and reports which it rewrote. The
// function returns "" to leave one alone, and is called again after a lost race.
// It is an error if one of them loses every race.
func (s *Reader) Edit(ctx context.Context, ids []store.ID, rewrite func(i int, r *Stored) string) ([]bool, error) {
	const attempts = 3
	edited := make([]bool, len(ids))
	places := make([]int, len(ids))
	for i := range places {
		places[i] = i
	}
	for range attempts {
		records, err := s.Read(ctx, ids)
		if err != nil {
			return nil, err
		}
		var edits []store.Edit
		var editPlaces []int
		for i := range records {
			if r := &records[i]; r.Sound {
				if text := rewrite(places[i], r); text != "" {
					edits, editPlaces = append(edits, store.Edit{ID: r.ID, Old: r.Raw, New: text}), append(editPlaces, places[i])
				}
			}
		}
		if len(edits) == 0 {
			return edited, nil
		}
		replaced, err := s.store.Replace(ctx, edits)
		if err != nil {
			return nil, err
		}
		ids, places = nil, nil
		for i, place := range editPlaces {
			if edited[place] = replaced[i]; !replaced[i] {
				ids, places = append(ids, edits[i].ID), append(places, place)
			}
		}
		if len(ids) == 0 {
			return edited, nil
		}
	}
	return edited, errContended
}
