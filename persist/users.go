package persist

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/rueidis"

	"github.com/sessiond/sessiond/internal/store"
)

func (r *redisStore) Standings(ctx context.Context, claims []store.Claim) ([]store.Standing, error) {
	const perClaim = 3
	commands := make([]command, 0, perClaim*len(claims))
	for _, claim := range claims {
		index := indexKey(claim.User)
		commands = append(commands,
			read("SMISMEMBER", index, string(claim.ID), string(claim.ID.Hashed())),
			read("EXISTS", banKey(claim.User)),
			read("PTTL", index))
	}
	replies, err := r.exec(ctx, commands...)
	if err != nil {
		return nil, err
	}
	standings := make([]store.Standing, 0, len(claims))
	for answer := range slices.Chunk(replies, perClaim) {
		indexed, _ := answer[0].AsBoolSlice() // an index of another type holds nothing
		banned, _ := answer[1].AsBool()
		pttl, _ := answer[2].AsInt64()
		standings = append(standings, store.Standing{Indexed: slices.Contains(indexed, true), Banned: banned, IndexTTL: ttlFrom(pttl)})
	}
	return standings, nil
}

func (r *redisStore) Members(ctx context.Context, user string) ([]store.ID, error) {
	replies, err := r.exec(ctx, read("SMEMBERS", indexKey(user)))
	if err != nil {
		return nil, err
	}
	members, _ := replies[0].AsStrSlice() // as in Standings
	ids := make([]store.ID, len(members))
	for i, member := range members {
		ids[i] = store.ID(member)
	}
	return ids, nil
}

func (r *redisStore) Ban(ctx context.Context, user string) (string, bool, error) {
	replies, err := r.exec(ctx, read("GET", banKey(user)))
	if err != nil {
		return "", false, err
	}
	raw, err := replies[0].ToString()
	return raw, !rueidis.IsRedisNil(err), nil
}

func (r *redisStore) Commit(ctx context.Context, changes []store.Change) ([]store.Outcome, error) {
	commands := make([]command, len(changes))
	for i, change := range changes {
		encoded, _ := json.Marshal(change) // it holds only strings and numbers
		keys := []string{indexKey(change.User), banKey(change.User), endingsKey(change.User)}
		commands[i] = commitScript.call(keys, string(encoded), milliseconds(store.UnsettledFor))
	}
	replies, err := r.exec(ctx, commands...)
	if err != nil {
		return nil, err
	}
	outcomes := make([]store.Outcome, len(changes))
	for i := range replies {
		if outcomes[i], err = decodeOutcome(replies[i]); err != nil {
			return nil, r.unavailable(err)
		}
	}
	return outcomes, nil
}

func decodeOutcome(from reply) (store.Outcome, error) {
	parts, err := from.ToArray()
	if err != nil || len(parts) != 4 {
		return store.Outcome{}, errors.Join(errors.New("unexpected reply to the commit script"), err)
	}
	refusal, _ := parts[0].ToString()
	unbanned, _ := parts[1].AsBool()
	own, _ := parts[2].AsStrSlice()
	unsettled, _ := parts[3].AsStrSlice()
	slices.Sort(own)
	outcome := store.Outcome{Refusal: store.Refusal(refusal), Unbanned: unbanned}
	for pair := range slices.Chunk(unsettled, 2) {
		_, isOwn := slices.BinarySearch(own, pair[0])
		outcome.Endings = append(outcome.Endings, store.Ending{ID: store.ID(pair[0]), Note: pair[1], Own: isOwn})
	}
	return outcome, nil
}

func (r *redisStore) AppendAudit(ctx context.Context, lines []store.AuditLine) error {
	for chunk := range slices.Chunk(lines, store.PageSize) {
		commands := make([]command, len(chunk))
		for i, line := range chunk {
			commands[i] = auditScript.call([]string{auditPrefix + line.User},
				strconv.FormatInt(line.At.UnixMilli(), 10), line.Raw, strconv.Itoa(store.AuditCap), milliseconds(store.AuditAge))
		}
		if _, err := r.exec(ctx, commands...); err != nil {
			return err
		}
	}
	return nil
}

func (r *redisStore) Audit(ctx context.Context, user string) ([]string, error) {
	replies, err := r.exec(ctx, read("LRANGE", auditPrefix+user, "0", strconv.Itoa(store.AuditCap-1)))
	if err != nil {
		return nil, err
	}
	lines, err := replies[0].AsStrSlice()
	if err != nil {
		return nil, r.unavailable(err)
	}
	for i, line := range lines {
		_, lines[i], _ = strings.Cut(line, " ")
	}
	return lines, nil
}
