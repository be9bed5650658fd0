package feed

const MaxUsersOfOne, MaxUsersOfAll = maxUsersOfOne, maxUsersOfAll

func (in *Interest) Dozing() bool {
	in.dozers.mu.Lock()
	defer in.dozers.mu.Unlock()
	return in.dozer != nil
}
