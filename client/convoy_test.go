package client

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
)

func TestAQuestionTakesTheNextTripWhateverBecomesOfTheOneThatHasLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcomes, trips := make(chan error), 0
		c := convoy[int, int]{ask: func(ctx context.Context, questions []int) ([]int, error) {
			trips++
			return questions, errors.Join(<-outcomes, ctx.Err())
		}}
		answers, failures := make([]int, 4), make([]error, 4)
		impatient, giveUp := context.WithCancel(t.Context())
		for i, ctx := range []context.Context{t.Context(), impatient, t.Context(), t.Context()} {
			go func() { answers[i], failures[i] = c.join(ctx, 10+i) }()
			synctest.Wait()
		}
		giveUp()
		synctest.Wait()
		if !errors.Is(failures[1], context.Canceled) || !errors.Is(failures[1], ErrUnavailable) {
			t.Errorf("a caller who gave up got %v", failures[1])
		}
		outcomes <- ErrUnavailable
		outcomes <- nil
		synctest.Wait()
		if trips != 2 || !errors.Is(failures[0], ErrUnavailable) || answers[2] != 12 || answers[3] != 13 {
			t.Errorf("%d trips gave %v and %v", trips, answers, failures)
		}
	})
}
