package cost

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// MinOverload is the smallest probability that stands clear of the rounding
// errors of a convolution.
const MinOverload = 1e-9

// A Distribution gives whole values their probabilities, which sum to 1.
type Distribution struct {
	Values, Weights []float64
}

// Histogram returns the distribution of the samples.
func Histogram(samples []int64) Distribution {
	d := Distribution{make([]float64, len(samples)), make([]float64, len(samples))}
	for i, s := range samples {
		d.Values[i], d.Weights[i] = float64(s), 1/float64(len(samples))
	}
	return d
}

// Sum returns the distribution of the sum of n independent values, in rising
// order. It convolves on a circular grid that spans all but 1e-15 of the sum's
// probability (Bernstein's inequality), so the time does not grow with n. The
// result is exact where that span has fewer whole values than the grid has cells.
func (d Distribution) Sum(n int) Distribution {
	const cells, logTail = 1 << 14, 35
	count := float64(n)
	least, most := floats.Min(d.Values), floats.Max(d.Values)
	mean, variance := stat.PopMeanVariance(d.Values, d.Weights)
	reach := math.Sqrt(2*logTail*count*max(variance, 0)) + logTail*(most-least)
	from, to := max(count*(mean-least)-reach, 0), min(count*(mean-least)+reach, count*(most-least))
	cell := max(math.Ceil((to-from)/(cells/2)), 1)

	grid := make([]float64, cells)
	for i, v := range d.Values {
		// Sharing a value between two cells keeps the mean.
		at, part := math.Modf((v - least) / cell)
		grid[int(at)%cells] += d.Weights[i] * (1 - part)
		grid[(int(at)+1)%cells] += d.Weights[i] * part
	}
	floats.Scale(1/floats.Sum(grid), grid)
	fft := fourier.NewFFT(cells)
	spectrum := fft.Coefficients(nil, grid)
	for i, c := range spectrum {
		spectrum[i] = cmplx.Pow(c, complex(count, 0))
	}
	fft.Sequence(grid, spectrum)

	sum := Distribution{make([]float64, cells), make([]float64, cells)}
	first := max(int(from/cell)-cells/4, 0)
	for i := range cells {
		sum.Values[i], sum.Weights[i] = count*least+float64(first+i)*cell, grid[(first+i)%cells]/cells
	}
	return sum
}

// Above returns the probability of a value above the limit.
func (d Distribution) Above(limit float64) float64 {
	var p float64
	for i, v := range d.Values {
		if v > limit {
			p += d.Weights[i]
		}
	}
	if p < MinOverload/1000 {
		return 0
	}
	return min(p, 1)
}

// bound returns the least value that is exceeded with a probability below p.
// The values must be in rising order.
func (d Distribution) bound(p float64) float64 {
	i := len(d.Values) - 1
	for above := 0.0; i > 0 && above+d.Weights[i] < p; i-- {
		above += d.Weights[i]
	}
	return d.Values[i]
}
